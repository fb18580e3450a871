//! From checked values to messages. An enum has the same numbers on both sides.

use aucd_aka as aka;
use aucd_api as api;
use aucd_centre::SubscriberView;
use aucd_store::{Advance, Enrolled, Location, ProfileName, Recorded, Time};
use prost_types::Timestamp;

pub fn quintet(it: &aka::Quintet) -> api::Quintet {
    api::Quintet {
        rand: it.rand.0.into(),
        xres: it.xres.expose().into(),
        ck: it.ck.expose().into(),
        ik: it.ik.expose().into(),
        autn: it.autn.0.into(),
    }
}

pub fn triplet(it: &aka::Triplet) -> api::Triplet {
    api::Triplet {
        rand: it.rand.0.into(),
        sres: it.sres.expose().into(),
        kc: it.kc.expose().into(),
    }
}

pub fn eps_vector(it: &aka::EpsVector) -> api::EpsVector {
    api::EpsVector {
        rand: it.rand.0.into(),
        xres: it.xres.expose().into(),
        autn: it.autn.0.into(),
        kasme: it.kasme.expose().into(),
    }
}

pub fn five_g_vector(it: &aka::FiveGVector) -> api::FiveGVector {
    api::FiveGVector {
        rand: it.rand.0.into(),
        autn: it.autn.0.into(),
        xres_star: it.xres_star.expose().into(),
        kausf: it.kausf.expose().into(),
    }
}

pub fn eap_aka_prime_vector(it: &aka::EapAkaPrimeVector) -> api::EapAkaPrimeVector {
    api::EapAkaPrimeVector {
        rand: it.rand.0.into(),
        xres: it.xres.expose().into(),
        autn: it.autn.0.into(),
        ck_prime: it.ck_prime.expose().into(),
        ik_prime: it.ik_prime.expose().into(),
    }
}

pub fn subscriber(
    SubscriberView { subscriber: it, profile, sqn_he }: &SubscriberView,
) -> api::Subscriber {
    let location = |it: &Location| api::Location {
        node: it.node.to_string(),
        update_time: Some(time(it.time)),
    };
    api::Subscriber {
        imsi: it.imsi.to_string(),
        algorithm: it.algorithm as i32,
        profile: profile.to_string(),
        amf: it.amf.to_string(),
        sqn_he: Some(sqn_he.get()),
        barred: it.barred,
        cs_allowed: Some(it.cs_allowed),
        ps_allowed: Some(it.ps_allowed),
        msisdn: text(it.msisdn.as_ref()),
        apns: it.apns.iter().map(ToString::to_string).collect(),
        imei: text(it.imei.as_ref()),
        flag_time: it.flag_time.map(time),
        cs_location: it.cs_location.as_ref().map(location),
        ps_location: it.ps_location.as_ref().map(location),
    }
}

pub fn profile(name: &ProfileName, it: &aka::Profile, subscribers: u64) -> api::Profile {
    let (aka::MilenageConstants { r, c }, standard) =
        (it.milenage, aka::MilenageConstants::default());
    api::Profile {
        name: name.to_string(),
        ind_bits: Some(it.ind_bits.into()),
        delta: Some(it.delta),
        ind_policy: it.ind_policy as i32,
        res_length: it.res_length.map(u32::from),
        conceal_sqn: Some(it.conceal_sqn),
        auts_concealment: it.auts_concealment as i32,
        gsm_derivation: it.gsm_derivation as i32,
        milenage_r: if r == standard.r { Vec::new() } else { r.map(u32::from).into() },
        milenage_c: if c == standard.c {
            Vec::new()
        } else {
            c.map(|c| format!("{c:032x}")).into()
        },
        tuak_iterations: Some(it.tuak_iterations.into()),
        temporary_key_uses: Some(it.temporary_key_uses),
        temporary_key_seconds: Some(it.temporary_key_seconds),
        subscribers,
        milenage_withheld: false,
    }
}

pub fn node(Enrolled { position, node: it, .. }: &Enrolled) -> api::Node {
    api::Node { position: *position, kind: it.kind as i32, name: text(it.name.as_ref()) }
}

pub fn advance(it: &Advance) -> api::CounterAdvance {
    let Advance { time: Time(time), since: Time(since), steps, delta_ppm } = *it;
    api::CounterAdvance { time, since, steps, delta_ppm }
}

pub fn failure_report(
    Recorded { at, caller, event }: Recorded<aucd_store::FailureReport>,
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

pub fn resync(Recorded { at, caller, event }: Recorded<aucd_store::ResyncRecord>) -> api::Resync {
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
    Recorded { at, caller, event }: Recorded<aucd_store::AuditRecord>,
) -> api::AuditRecord {
    let aucd_store::AuditRecord { imsi, action, detail } = event;
    let time = Some(time(at.time));
    api::AuditRecord { id: at.id, time, caller, action, imsi: text(imsi), detail }
}

/// A store of release 1 can hold a time that no timestamp can.
pub fn time(time: Time) -> Timestamp {
    let Time(micros) = time.clamp(Time(0), Time::LATEST);
    Timestamp {
        seconds: micros.div_euclid(1_000_000),
        nanos: micros.rem_euclid(1_000_000) as i32 * 1000,
    }
}

/// Empty for `None`.
pub(crate) fn text(it: Option<impl ToString>) -> String {
    it.map(|it| it.to_string()).unwrap_or_default()
}
