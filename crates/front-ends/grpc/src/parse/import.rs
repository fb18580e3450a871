use aucd_aka::{Invalid, suci::HomeNetworkKey};
use aucd_api::{self as api, import_item};
use aucd_model::{
    Advance, AuditRecord, FailureReport, ImportedSubscriber, Item, Location, LocationKind,
    Locations, Node, Origin, PastEvent, ResyncRecord, Time,
};
use prost_types::Timestamp;

use super::*;

const MAX_TEXT_BYTES: usize = 1024;

pub(crate) fn item(item: import_item::Item) -> Result<Item> {
    Ok(match item {
        import_item::Item::Subscriber(given) => Item::Subscriber(subscriber(*given)?.into()),
        import_item::Item::Problem(cause) => {
            return Err(Invalid::new(&cause[..cause.floor_char_boundary(MAX_TEXT_BYTES)]));
        }
        import_item::Item::Profile(given) => {
            let (name, profile) = profile(&given)?;
            Item::Profile(name, profile)
        }
        import_item::Item::Plan(given) => {
            let (name, plan) = plan(&given)?;
            Item::Plan(name, plan)
        }
        import_item::Item::HomeKey(given) => {
            let (id, scheme, private) = home_key(&given)?;
            Item::HomeKey(id.get(), HomeNetworkKey::new(scheme, required("private_key", private)?)?)
        }
        import_item::Item::Node(given) => {
            let kind = choice("kind", given.kind)?;
            let name = optional_text("name", &given.name)?;
            Item::Node(given.position, Node { kind, name })
        }
        import_item::Item::Retired(given) => {
            let (imsi, sqn_he) = counter(&given)?;
            Item::Retired(imsi, sqn_he)
        }
        import_item::Item::Origin(given) => Item::Origin(Origin {
            export_time: stored_time("export_time", given.export_time)?,
            advances: given.advances.iter().map(advance).collect::<Result<_>>()?,
        }),
        import_item::Item::UsedNonce(given) => {
            Item::Nonce(text("imsi", &given.imsi)?, text("rand1", &given.rand1)?)
        }
        import_item::Item::FailureReport(given) => {
            let report = FailureReport {
                imsi: text("imsi", &given.imsi)?,
                cause: optional_choice("cause", given.cause)?,
                access_type: optional_choice("access_type", given.access_type)?,
                reattempt: given.reattempt,
                node_address: optional_text("node_address", &given.node_address)?,
                rand: optional_text("rand", &given.rand)?,
            };
            past(given.time, &given.caller, PastEvent::FailureReport(report))?
        }
        import_item::Item::Resync(given) => {
            let resync = ResyncRecord {
                imsi: text("imsi", &given.imsi)?,
                node: optional_text("node", &given.node)?,
                outcome: choice("outcome", given.outcome)?,
                sqn_before: sqn(given.sqn_before)?,
                sqn_after: sqn(given.sqn_after)?,
            };
            past(given.time, &given.caller, PastEvent::Resync(resync))?
        }
        import_item::Item::AuditRecord(api::AuditRecord {
            time,
            caller,
            action,
            imsi,
            detail,
            ..
        }) => {
            let line = [action.as_str(), &detail].concat();
            if line.len() > MAX_TEXT_BYTES || line.contains(char::is_control) {
                return Err(Invalid::new(format!(
                    "expected one line of at most {MAX_TEXT_BYTES} bytes"
                ))
                .of("detail"));
            }
            let record = AuditRecord { imsi: optional_text("imsi", &imsi)?, action, detail };
            past(time, &caller, PastEvent::Audit(record))?
        }
    })
}

fn advance(given: &api::CounterAdvance) -> Result<Advance> {
    let api::CounterAdvance { time, since, steps, delta_ppm } = *given;
    if steps > 1 << 48 || delta_ppm > 500_000 {
        return Err(Invalid::new("expected steps within half of delta").of("advances"));
    }
    Ok(Advance { time: Time(time), since: Time(since), steps, delta_ppm })
}

fn past(time: Option<Timestamp>, caller: &str, event: PastEvent) -> Result<Item> {
    Ok(Item::Past(required("time", stored_time("time", time)?)?, text("caller", caller)?, event))
}

fn subscriber(row: api::ImportedSubscriber) -> Result<ImportedSubscriber> {
    let given = required("subscriber", row.subscriber)?;
    Ok(ImportedSubscriber {
        imsi: text("imsi", &given.imsi)?,
        keys: keys(&required("keys", row.keys)?, given.algorithm)?,
        edit: creation_edit(&given)?,
        sqn_he: sqn(given.sqn_he())?,
        ind_bits: row.ind_bits.map(|bits| to_u8("ind_bits", bits)).transpose()?,
        res_length: row.res_length.map(|bytes| to_u8("res_length", bytes)).transpose()?,
        imei: optional_text("imei", &given.imei)?,
        flag_time: stored_time("flag_time", given.flag_time)?,
        locations: locations(&given)?,
    })
}

fn locations(given: &api::Subscriber) -> Result<Locations> {
    let location = |node: &str, contact: &str, time| -> Result<_> {
        Ok(Location {
            node: text("node", node)?,
            contact: optional_text("contact", contact)?,
            time: required("update_time", stored_time("update_time", time)?)?,
        })
    };
    let mut locations = Locations::new();
    for (kind, given) in
        [(LocationKind::Vlr, &given.cs_location), (LocationKind::Sgsn, &given.ps_location)]
    {
        if let Some(api::Location { node, update_time }) = given {
            locations.insert(kind, location(node, "", *update_time)?);
        }
    }
    for api::ServingNode { kind, node, update_time, contact } in &given.locations {
        locations.insert(choice("kind", *kind)?, location(node, contact, *update_time)?);
    }
    Ok(locations)
}
