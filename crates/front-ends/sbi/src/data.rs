//! A subscriber's data sets (TS 29.503 6.1.6), from its plan. No array is ever null or empty, and
//! every DNN has a QoS profile, without which Open5GS's SMF aborts.

use std::net::IpAddr;

use aucd_model::{Ambr, IpType, Session, Slice, Subscription};
use serde_json::{Map, Value, json};

/// With more DNNs in a slice than this, the AMF of Open5GS 2.7 writes past an array and aborts.
const MAX_DNNS_PER_SLICE: usize = 4;

pub(crate) fn nssai(subscription: &Subscription) -> Value {
    let slices: Vec<_> = subscription.plan.slices.iter().map(snssai).collect();
    let (default, others) = slices.split_at(1);
    let mut nssai = json!({"defaultSingleNssais": default});
    if !others.is_empty() {
        nssai["singleNssais"] = json!(others);
    }
    nssai
}

pub(crate) fn access_and_mobility(subscription: &Subscription) -> Value {
    let mut data = json!({"subscribedUeAmbr": ambr_json(subscription.plan.total), "nssai": nssai(subscription)});
    if let Some(msisdn) = &subscription.details.msisdn {
        data["gpsis"] = json!([format!("msisdn-{msisdn}")]);
    }
    data
}

pub(crate) fn smf_selection(subscription: &Subscription) -> Value {
    let mut infos = Map::new();
    for (slice, sessions) in by_slice(subscription) {
        let info = |(index, session): (usize, &Session)| json!({"dnn": session.apn.as_str(), "defaultDnnIndicator": index == 0});
        let dnns: Vec<_> = sessions.iter().enumerate().take(MAX_DNNS_PER_SLICE).map(info).collect();
        // free5GC finds the default DNN under its own spelling. Open5GS takes that for a further
        // DNN of the slice that it reads there, so it must be this one, and have room.
        let sd = slice.sd.map_or(String::new(), |sd| format!("{sd:06x}"));
        let spelling = format!("{:02x}{sd}", slice.sst);
        let misread = as_open5gs_reads(&spelling);
        let is_harmless = match misread == slice {
            true => dnns.len() < MAX_DNNS_PER_SLICE,
            false => !subscription.plan.slices.contains(&misread),
        };
        if is_harmless {
            infos.entry(spelling).or_insert(json!({"dnnInfos": dnns[..1]}));
        }
        infos.insert(slice.to_string(), json!({"dnnInfos": dnns}));
    }
    json!({"subscribedSnssaiInfos": infos})
}

/// The slice that Open5GS takes this spelling for: it reads the text with `atoi`, into one octet.
fn as_open5gs_reads(spelling: &str) -> Slice {
    let digits = spelling.split(|letter: char| !letter.is_ascii_digit()).next();
    Slice { sst: digits.and_then(|it| it.parse::<u32>().ok()).unwrap_or(0) as u8, sd: None }
}

/// One element for each slice that has a DNN left after the filters.
pub(crate) fn session_management(
    subscription: &Subscription,
    slice: Option<Slice>,
    dnn: Option<&str>,
) -> Vec<Value> {
    let element = |(slice, sessions): (Slice, Vec<Session>)| {
        let is_wanted =
            |it: &&Session| dnn.is_none_or(|dnn| dnn.eq_ignore_ascii_case(it.apn.as_str()));
        // free5GC looks the DNN up as it has spelt it.
        let entry = |it: &Session| (dnn.unwrap_or(it.apn.as_str()).to_owned(), configuration(it));
        let configurations: Map<_, _> = sessions.iter().filter(is_wanted).map(entry).collect();
        let is_empty = configurations.is_empty();
        (!is_empty)
            .then(|| json!({"singleNssai": snssai(&slice), "dnnConfigurations": configurations}))
    };
    let is_wanted = |(own, _): &(Slice, _)| slice.is_none_or(|slice| slice == *own);
    by_slice(subscription).into_iter().filter(is_wanted).filter_map(element).collect()
}

/// The sessions grouped by slice, in the plan's order, without the slices that have none.
fn by_slice(subscription: &Subscription) -> Vec<(Slice, Vec<Session<'_>>)> {
    let mut sessions = subscription.sessions();
    let take = |slice: &Slice| {
        (*slice, sessions.extract_if(.., |it| it.settings.slice == *slice).collect::<Vec<_>>())
    };
    subscription.plan.slices.iter().map(take).filter(|(_, sessions)| !sessions.is_empty()).collect()
}

fn configuration(Session { settings, ambr, addresses, .. }: &Session) -> Value {
    let types: &[&str] = match settings.ip_type {
        IpType::Ipv4 => &["IPV4"],
        IpType::Ipv6 => &["IPV6"],
        IpType::Ipv4v6 => &["IPV4V6", "IPV4", "IPV6"],
    };
    let arp = json!({"priorityLevel": settings.priority, "preemptCap": "NOT_PREEMPT", "preemptVuln": "PREEMPTABLE"});
    let mut configuration = json!({
        "pduSessionTypes": {"defaultSessionType": types[0], "allowedSessionTypes": types},
        "sscModes": {"defaultSscMode": "SSC_MODE_1", "allowedSscModes": ["SSC_MODE_1", "SSC_MODE_2"]},
        "5gQosProfile": {"5qi": settings.qci, "arp": arp},
        "sessionAmbr": ambr_json(*ambr),
    });
    let static_address = |address: &IpAddr| match address {
        IpAddr::V4(address) => json!({"ipv4Addr": address}),
        IpAddr::V6(address) => json!({"ipv6Addr": address}),
    };
    if !addresses.is_empty() {
        configuration["staticIpAddress"] = addresses.iter().map(static_address).collect();
    }
    configuration
}

fn snssai(slice: &Slice) -> Value {
    match slice.sd {
        Some(sd) => json!({"sst": slice.sst, "sd": format!("{sd:06x}")}),
        None => json!({"sst": slice.sst}),
    }
}

/// An AMBR in the largest unit that leaves a whole number, since NAS carries only 16 bits of it.
fn ambr_json(Ambr { uplink, downlink }: Ambr) -> Value {
    let text = |rate: u64| {
        let units = [("Gbps", 1_000_000_000), ("Mbps", 1_000_000), ("Kbps", 1000)];
        let (unit, size) =
            units.into_iter().find(|(_, size)| rate.is_multiple_of(*size)).unwrap_or(("bps", 1));
        format!("{} {unit}", rate / size)
    };
    json!({"uplink": text(uplink), "downlink": text(downlink)})
}
