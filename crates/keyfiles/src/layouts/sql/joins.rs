//! What PyHSS and OAI keep in other tables than the keys, put in the shapes that documents have.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::dump::Dump;
use crate::members::{member, number, text};

/// A table's rows by the value of one column.
struct Index(HashMap<String, Vec<Value>>);

impl Index {
    fn new(dump: &Dump, name: &str, column: &str) -> Self {
        let mut index = HashMap::<_, Vec<_>>::new();
        for table in dump.tables.iter().filter(|table| table.name.eq_ignore_ascii_case(name)) {
            for record in table.rows.iter().filter_map(|row| table.record(row)) {
                if let Some(key) = text(member(&record, column)) {
                    index.entry(key).or_default().push(record);
                }
            }
        }
        Self(index)
    }

    fn get(&self, key: &Value) -> &[Value] {
        text(key).and_then(|key| self.0.get(key.trim())).map_or(&[], Vec::as_slice)
    }
}

pub(super) struct Joins {
    pyhss_subscribers: Index,
    pyhss_apns: Index,
    pyhss_addresses: Index,
    oai_pdns: Index,
    oai_access: Index,
    oai_sessions: Index,
}

impl Joins {
    pub(super) fn new(dump: &Dump) -> Self {
        Self {
            pyhss_subscribers: Index::new(dump, "subscriber", "auc_id"),
            pyhss_apns: Index::new(dump, "apn", "apn_id"),
            pyhss_addresses: Index::new(dump, "subscriber_routing", "subscriber_id"),
            oai_pdns: Index::new(dump, "pdn", "users_imsi"),
            oai_access: Index::new(dump, "AccessAndMobilitySubscriptionData", "ueid"),
            oai_sessions: Index::new(dump, "SessionManagementSubscriptionData", "ueid"),
        }
    }

    /// Adds to `record`, which is an object, what the other tables hold for it.
    pub(super) fn complete(&self, mut record: Value) -> Value {
        if let Some(subscriber) = self.pyhss_subscribers.get(member(&record, "auc_id")).first() {
            self.add_pyhss(subscriber, &mut record);
        }
        let pdns: Vec<_> = self.oai_pdns.get(member(&record, "imsi")).iter().map(oai_pdn).collect();
        if !pdns.is_empty() {
            record["pdn"] = pdns.into();
        }
        if !member(&record, "ue_ambr_ul").is_null() {
            let members = record.as_object_mut();
            let taken = members
                .map(|it| json!({"ul": it.remove("ue_ambr_ul"), "dl": it.remove("ue_ambr_dl")}));
            record["ambr"] = rates(&taken.unwrap_or_default(), "ul", "dl");
        }
        let id = member(&record, "ueid").clone();
        for (index, name) in [
            (&self.oai_access, "AccessAndMobilitySubscriptionData"),
            (&self.oai_sessions, "SessionManagementSubscriptionData"),
        ] {
            match index.get(&id) {
                [] => {}
                [only] => record[name] = data_set(only),
                [first, ..] if name.starts_with("Access") => record[name] = data_set(first),
                several => record[name] = several.iter().map(data_set).collect(),
            }
        }
        record
    }

    /// PyHSS serves the IMSI of its table `subscriber`.
    fn add_pyhss(&self, subscriber: &Value, record: &mut Value) {
        for name in
            ["imsi", "msisdn", "enabled", "nam", "roaming_enabled", "ue_ambr_ul", "ue_ambr_dl"]
        {
            record[name] = member(subscriber, name).clone();
        }
        let default = text(member(subscriber, "default_apn")).unwrap_or_default();
        let listed = text(member(subscriber, "apn_list")).unwrap_or_default();
        let ids = [default.as_str()]
            .into_iter()
            .chain(listed.split(',').filter(|id| id.trim() != default));
        let routes = self.pyhss_addresses.get(member(subscriber, "subscriber_id"));
        let pdn = |apn: &Value| {
            let route = routes
                .iter()
                .find(|route| text(member(route, "apn_id")) == text(member(apn, "apn_id")));
            json!({
                "apn": member(apn, "apn"),
                "type": number(member(apn, "ip_version")).map(|version| version.min(2)),
                "qos": {"qci": member(apn, "qci"), "arp": {"priority_level": member(apn, "arp_priority")}},
                "ambr": rates(apn, "apn_ambr_ul", "apn_ambr_dl"),
                "ue": {"addr": route.map(|route| member(route, "ip_address"))},
            })
        };
        record["pdn"] =
            ids.filter_map(|id| self.pyhss_apns.get(&id.into()).first()).map(pdn).collect();
    }
}

fn oai_pdn(pdn: &Value) -> Value {
    let ip_type = text(member(pdn, "pdn_type"))
        .map(|it| ["IPv4", "IPv6"].iter().position(|known| *known == it).unwrap_or(2));
    json!({
        "apn": member(pdn, "apn"),
        "type": ip_type,
        "qos": {"qci": member(pdn, "qci"), "arp": {"priority_level": member(pdn, "priority_level")}},
        "ambr": rates(pdn, "aggregate_ambr_ul", "aggregate_ambr_dl"),
        "ue": {"addr": member(pdn, "pdn_ipv4"), "addr6": member(pdn, "pdn_ipv6")},
    })
}

/// An AMBR, from two columns in bit/s.
fn rates(row: &Value, uplink: &str, downlink: &str) -> Value {
    json!({"uplink": {"value": member(row, uplink)}, "downlink": {"value": member(row, downlink)}})
}

/// OAI keeps each member of a data set as JSON, in a column of its own.
fn data_set(row: &Value) -> Value {
    let names = ["gpsis", "subscribedUeAmbr", "nssai", "singleNssai", "dnnConfigurations"];
    let parsed = |name: &str| {
        Some((name.to_owned(), serde_json::from_str::<Value>(member(row, name).as_str()?).ok()?))
    };
    names.into_iter().filter_map(parsed).collect()
}
