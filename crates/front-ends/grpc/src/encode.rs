//! From checked values to messages. An enum has the same numbers on both sides.

use aucd_aka as aka;
use aucd_api as api;
use aucd_model::{
    self as model, Advance, EnrolledNode, Location, LocationKind, PlanName, ProfileName, Recorded,
    Time,
};
use prost_types::Timestamp;

pub fn quintet(quintet: &aka::Quintet) -> api::Quintet {
    api::Quintet {
        rand: quintet.rand.0.into(),
        xres: quintet.xres.expose().into(),
        ck: quintet.ck.expose().into(),
        ik: quintet.ik.expose().into(),
        autn: quintet.autn.0.into(),
    }
}

pub fn triplet(triplet: &aka::Triplet) -> api::Triplet {
    api::Triplet {
        rand: triplet.rand.0.into(),
        sres: triplet.sres.expose().into(),
        kc: triplet.kc.expose().into(),
    }
}

pub fn eps_vector(vector: &aka::EpsVector) -> api::EpsVector {
    api::EpsVector {
        rand: vector.rand.0.into(),
        xres: vector.xres.expose().into(),
        autn: vector.autn.0.into(),
        kasme: vector.kasme.expose().into(),
    }
}

pub fn five_g_vector(vector: &aka::FiveGVector) -> api::FiveGVector {
    api::FiveGVector {
        rand: vector.rand.0.into(),
        autn: vector.autn.0.into(),
        xres_star: vector.xres_star.expose().into(),
        kausf: vector.kausf.expose().into(),
    }
}

pub fn eap_aka_prime_vector(vector: &aka::EapAkaPrimeVector) -> api::EapAkaPrimeVector {
    api::EapAkaPrimeVector {
        rand: vector.rand.0.into(),
        xres: vector.xres.expose().into(),
        autn: vector.autn.0.into(),
        ck_prime: vector.ck_prime.expose().into(),
        ik_prime: vector.ik_prime.expose().into(),
    }
}

pub fn subscriber(subscriber: &model::Subscriber) -> api::Subscriber {
    let model::Subscriber { details, locations, .. } = subscriber;
    let location = |kind| {
        let Location { node, time: updated, .. } = locations.get(&kind)?;
        Some(api::Location { node: node.to_string(), update_time: Some(time(*updated)) })
    };
    let serving_node = |(kind, location): (&LocationKind, &Location)| api::ServingNode {
        kind: *kind as i32,
        node: location.node.to_string(),
        update_time: Some(time(location.time)),
        contact: text(location.contact.as_ref()),
    };
    api::Subscriber {
        imsi: subscriber.imsi.to_string(),
        algorithm: subscriber.algorithm as i32,
        profile: subscriber.profile.to_string(),
        amf: details.amf.to_string(),
        sqn_he: Some(subscriber.sqn_he.get()),
        barred: details.barred,
        cs_allowed: Some(details.cs_allowed),
        ps_allowed: Some(details.ps_allowed),
        msisdn: text(details.msisdn.as_ref()),
        apns: texts(&details.apns),
        imei: text(details.imei.as_ref()),
        flag_time: details.flag_time.map(time),
        cs_location: location(LocationKind::Vlr),
        ps_location: location(LocationKind::Sgsn),
        plan: subscriber.plan.to_string(),
        name: text(details.name.as_ref()),
        iccid: text(details.iccid.as_ref()),
        fixed_addresses: texts(&details.addresses),
        locations: locations.iter().map(serving_node).collect(),
    }
}

pub fn plan(name: &PlanName, plan: &model::Plan, subscribers: u64) -> api::Plan {
    let apn = |settings: &model::ApnSettings| api::ApnSettings {
        name: settings.name.to_string(),
        slice: settings.slice.to_string(),
        ip_type: settings.ip_type as i32,
        qci: Some(settings.qci.into()),
        priority: Some(settings.priority.into()),
        uplink_bps: settings.uplink,
        downlink_bps: settings.downlink,
    };
    api::Plan {
        name: name.to_string(),
        uplink_bps: Some(plan.total.uplink),
        downlink_bps: Some(plan.total.downlink),
        slices: texts(&plan.slices),
        apns: plan.apns.iter().map(apn).collect(),
        five_g_method: plan.five_g_method as i32,
        ims_allowed: Some(plan.ims_allowed),
        application_servers: texts(&plan.application_servers),
        subscribers,
    }
}

pub fn profile(name: &ProfileName, profile: &aka::Profile, subscribers: u64) -> api::Profile {
    let aka::MilenageConstants { r, c } = profile.milenage;
    let standard = aka::MilenageConstants::default();
    api::Profile {
        name: name.to_string(),
        ind_bits: Some(profile.ind_bits.into()),
        delta: Some(profile.delta),
        ind_policy: profile.ind_policy as i32,
        res_length: profile.res_length.map(u32::from),
        conceal_sqn: Some(profile.conceal_sqn),
        auts_concealment: profile.auts_concealment as i32,
        gsm_derivation: profile.gsm_derivation as i32,
        milenage_r: if r == standard.r { Vec::new() } else { r.map(u32::from).into() },
        milenage_c: if c == standard.c {
            Vec::new()
        } else {
            c.map(|c| format!("{c:032x}")).into()
        },
        tuak_iterations: Some(profile.tuak_iterations.into()),
        temporary_key_uses: Some(profile.temporary_key_uses),
        temporary_key_seconds: Some(profile.temporary_key_seconds),
        subscribers,
        milenage_withheld: false,
    }
}

pub fn node(EnrolledNode { position, node, .. }: &EnrolledNode) -> api::Node {
    api::Node { position: *position, kind: node.kind as i32, name: text(node.name.as_ref()) }
}

pub fn advance(advance: &Advance) -> api::CounterAdvance {
    let Advance { time: Time(time), since: Time(since), steps, delta_ppm } = *advance;
    api::CounterAdvance { time, since, steps, delta_ppm }
}

pub fn failure_report(
    Recorded { at, caller, event }: Recorded<model::FailureReport>,
) -> api::FailureReport {
    api::FailureReport {
        id: at.id,
        time: Some(time(at.time)),
        imsi: event.imsi.to_string(),
        cause: event.cause.map_or(0, |it| it as i32),
        access_type: event.access_type.map_or(0, |it| it as i32),
        reattempt: event.reattempt,
        node_address: text(event.node_address),
        rand: text(event.rand),
        caller,
    }
}

pub fn resync(Recorded { at, caller, event }: Recorded<model::ResyncRecord>) -> api::Resync {
    api::Resync {
        id: at.id,
        time: Some(time(at.time)),
        imsi: event.imsi.to_string(),
        outcome: event.outcome as i32,
        sqn_before: event.sqn_before.get(),
        sqn_after: event.sqn_after.get(),
        node: text(event.node),
        caller,
    }
}

pub fn audit_record(
    Recorded { at, caller, event }: Recorded<model::AuditRecord>,
) -> api::AuditRecord {
    let model::AuditRecord { imsi, action, detail } = event;
    let time = Some(time(at.time));
    api::AuditRecord { id: at.id, time, caller, action, imsi: text(imsi), detail }
}

/// Encodes a time, clamped because a store of release 1 can hold one that no timestamp can.
pub fn time(time: Time) -> Timestamp {
    let Time(micros) = time.clamp(Time(0), Time::LATEST);
    Timestamp {
        seconds: micros.div_euclid(1_000_000),
        nanos: micros.rem_euclid(1_000_000) as i32 * 1000,
    }
}

/// The value as text, which is empty for `None`.
pub(crate) fn text(it: Option<impl ToString>) -> String {
    it.map(|it| it.to_string()).unwrap_or_default()
}

pub(crate) fn texts(values: &[impl ToString]) -> Vec<String> {
    values.iter().map(ToString::to_string).collect()
}

pub(crate) fn refusal(refusal: model::Refusal) -> api::Refusal {
    let model::Refused { imsi, node, protocol, reason } = refusal.refused;
    api::Refusal {
        time: Some(time(refusal.time)),
        imsi: imsi.to_string(),
        node: node.to_string(),
        protocol: protocol.into(),
        reason: reason as i32,
        count: refusal.count,
        detail: refusal.detail,
    }
}
