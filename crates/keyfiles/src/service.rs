//! The slices, APNs, QoS and AMBRs in other programs' documents, which become plans.

use aucd_api::{ApnSettings, IpType, Plan, Subscriber, import_item::Item};
use prost::Message;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::{
    Output, Result,
    field::simplify,
    members::{items, member, number, text},
};

/// The most plans from one file, which is half of what a store holds.
const MAX_PLANS: usize = 500;
const MAX_APNS: usize = 10;
const MAX_SLICES: usize = 8;
const MAX_AMBR: u64 = 4_000_000_000_000;

#[derive(Default)]
pub(crate) struct Service {
    plan: Plan,
    addresses: Vec<String>,
    has_lost_apns: bool,
}

/// Whether a member's path is within what [`Service::of`] reads.
pub(crate) fn is_of_service(path: &str) -> bool {
    let path = simplify(path);
    let starts = ["slice", "pdn", "ambr", "sessionmanagement", "accessandmobility", "smfselection"];
    starts.iter().any(|start| path.starts_with(start)) && !path.contains("pccrule")
}

impl Service {
    /// Reads a document's service, or returns `None` if it describes none.
    pub(crate) fn of(document: &Value) -> Option<Self> {
        let mut service = Self::default();
        service.read_open5gs(document);
        service.read_5g_data_sets(document);
        (service.plan != Plan::default()).then_some(service)
    }

    fn read_open5gs(&mut self, document: &Value) {
        (self.plan.uplink_bps, self.plan.downlink_bps) = rates(member(document, "ambr"));
        let mut slices: Vec<_> = items(member(document, "slice")).collect();
        slices.sort_by_key(|slice| member(slice, "default_indicator") != true);
        for slice in slices {
            let name = self.add_slice(slice);
            for session in items(member(slice, "session")) {
                self.add_open5gs_session(session, "name", &name, number(member(session, "type")));
            }
        }
        // Open5GS had `pdn` before version 2.2, and numbered the IP types there from 0.
        for pdn in items(member(document, "pdn")) {
            self.add_open5gs_session(pdn, "apn", "", number(member(pdn, "type")).map(|it| it + 1));
        }
    }

    fn add_open5gs_session(
        &mut self,
        session: &Value,
        name: &str,
        slice: &str,
        ip_type: Option<u64>,
    ) {
        let qos = member(session, "qos");
        let (uplink_bps, downlink_bps) = rates(member(session, "ambr"));
        let settings = ApnSettings {
            name: text(member(session, name)).unwrap_or_default(),
            slice: slice.into(),
            ip_type: within(ip_type, 3).unwrap_or(0) as i32,
            qci: within(number(member(qos, "index")).or(number(member(qos, "qci"))), 254),
            priority: within(number(member(qos, "arp.priority_level")), 15),
            uplink_bps,
            downlink_bps,
        };
        self.add_apn(
            settings,
            ["ipv4", "addr", "ipv6", "addr6"].map(|it| member(member(session, "ue"), it)),
        );
    }

    /// Reads the data sets of TS 29.503, which free5GC and OAI follow.
    fn read_5g_data_sets(&mut self, document: &Value) {
        let access = member(document, "AccessAndMobilitySubscriptionData");
        if let total @ ((Some(_), _) | (_, Some(_))) = rates(member(access, "subscribedUeAmbr")) {
            (self.plan.uplink_bps, self.plan.downlink_bps) = total;
        }
        for list in ["nssai.defaultSingleNssais", "nssai.singleNssais"] {
            items(member(access, list)).for_each(|slice| drop(self.add_slice(slice)));
        }
        for data in items(member(document, "SessionManagementSubscriptionData")) {
            let slice = self.add_slice(member(data, "singleNssai"));
            for (name, session) in
                member(data, "dnnConfigurations").as_object().into_iter().flatten()
            {
                let ip_type =
                    text(member(session, "pduSessionTypes.defaultSessionType")).unwrap_or_default();
                let (uplink_bps, downlink_bps) = rates(member(session, "sessionAmbr"));
                let settings = ApnSettings {
                    // free5GC's database cannot have dots in a member's name.
                    name: name.replace('_', "."),
                    slice: slice.clone(),
                    ip_type: IpType::from_str_name(&format!("IP_TYPE_{ip_type}"))
                        .unwrap_or_default()
                        .into(),
                    qci: within(number(member(session, "5gQosProfile.5qi")), 254),
                    priority: within(number(member(session, "5gQosProfile.arp.priorityLevel")), 15),
                    uplink_bps,
                    downlink_bps,
                };
                let fixed = items(member(session, "staticIpAddress"));
                self.add_apn(
                    settings,
                    fixed.flat_map(|it| [member(it, "ipv4Addr"), member(it, "ipv6Addr")]),
                );
            }
        }
    }

    /// Adds a slice and returns its name, which is empty for the plan's first.
    fn add_slice(&mut self, slice: &Value) -> String {
        let Some(sst) = number(member(slice, "sst")).filter(|sst| *sst <= 255) else {
            return String::new();
        };
        let sd = text(member(slice, "sd"))
            .and_then(|sd| u32::from_str_radix(sd.trim_start_matches("0x"), 16).ok());
        let name =
            sd.filter(|sd| *sd < 0xff_ffff).map_or(sst.to_string(), |sd| format!("{sst}-{sd:06x}"));
        if !self.plan.slices.contains(&name) {
            if self.plan.slices.len() == MAX_SLICES {
                return String::new();
            }
            self.plan.slices.push(name.clone());
        }
        name
    }

    fn add_apn<'a>(
        &mut self,
        settings: ApnSettings,
        addresses: impl IntoIterator<Item = &'a Value>,
    ) {
        let apns = &mut self.plan.apns;
        let is_known = apns.iter().any(|known| known.name.eq_ignore_ascii_case(&settings.name));
        if is_known || apns.len() == MAX_APNS || ["", "*"].contains(&settings.name.as_str()) {
            self.has_lost_apns = true;
            return;
        }
        let addresses = addresses
            .into_iter()
            .filter_map(|address| text(address)?.parse::<std::net::IpAddr>().ok());
        self.addresses.extend(
            addresses.filter(|it| !it.is_unspecified()).map(|it| format!("{}={it}", settings.name)),
        );
        apns.push(settings);
    }

    /// A plan is named after its settings, so that another import finds the same one.
    pub(crate) fn give_to(
        self,
        subscriber: &mut Subscriber,
        line: u64,
        output: &mut Output,
    ) -> Result<()> {
        if self.has_lost_apns {
            output.note(
                "A plan has up to 10 APNs, each named and in one slice: the others were left out.",
            );
        }
        subscriber.apns.extend(self.plan.apns.iter().map(|apn| apn.name.clone()));
        subscriber.fixed_addresses.extend(self.addresses);
        let name =
            format!("imported-{}", hex::encode(&Sha256::digest(self.plan.encode_to_vec())[..5]));
        if !output.plans.contains(&name) {
            if output.plans.len() == MAX_PLANS {
                output.note("An import makes up to 500 plans: subscribers with further settings get the default plan.");
                return Ok(());
            }
            output.plans.insert(name.clone());
            output.mark(line, Item::Plan(Plan { name: name.clone(), ..self.plan }))?;
        }
        subscriber.plan = name;
        Ok(())
    }
}

fn within(number: Option<u64>, most: u32) -> Option<u32> {
    number?.try_into().ok().filter(|number| (1..=most).contains(number))
}

/// The uplink and the downlink of an AMBR, in bit/s.
fn rates(ambr: &Value) -> (Option<u64>, Option<u64>) {
    (rate(member(ambr, "uplink")), rate(member(ambr, "downlink")))
}

/// Reads a rate, which is a value and a power of 1000, text such as `1.5 Gbps`, or in an early
/// Open5GS a number of kbit/s.
fn rate(given: &Value) -> Option<u64> {
    let (value, power) = match number(member(given, "value")) {
        Some(value) => (value as f64, number(member(given, "unit")).unwrap_or(0).min(4) as usize),
        None => {
            let text = text(given)?.to_ascii_lowercase();
            let (value, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
            let power = ["bps", "kbps", "mbps", "gbps", "tbps"].iter().position(|it| *it == unit);
            (value.trim().parse().ok()?, power.or(unit.is_empty().then_some(1))?)
        }
    };
    Some(((value * 1000_f64.powi(power as i32)).round() as u64).min(MAX_AMBR))
        .filter(|rate| *rate > 0)
}
