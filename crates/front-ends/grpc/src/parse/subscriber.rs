use aucd_aka::{Amf, Invalid, OperatorKey};
use aucd_api as api;
use aucd_model::{Apn, Edit, Keys, StaticAddress};

use super::{Mask, Result, optional_choice, optional_text, text};

pub(crate) const SUBSCRIBER_FIELDS: &[&str] = &[
    "algorithm",
    "profile",
    "amf",
    "cs_allowed",
    "ps_allowed",
    "msisdn",
    "apns",
    "plan",
    "name",
    "iccid",
    "fixed_addresses",
];

pub(crate) fn keys(keys: &api::Keys, algorithm: i32) -> Result<Keys> {
    let k = text("k", &keys.k)?;
    let operator = match (optional_text("op", &keys.op)?, optional_text("opc", &keys.opc)?) {
        (Some(_), Some(_)) => return Err(Invalid::new("give either op or opc, not both").of("op")),
        (Some(op), None) => OperatorKey::Op(op),
        (None, Some(opc)) => OperatorKey::Opc(opc),
        (None, None) => OperatorKey::None,
    };
    Ok(Keys { algorithm: optional_choice("algorithm", algorithm)?, k, operator })
}

pub(crate) fn edit(given: &api::Subscriber, mask: Mask) -> Result<Edit> {
    let apns =
        Apn::parse_list(given.apns.iter().map(String::as_str)).map_err(|why| why.of("apns"))?;
    let addresses = StaticAddress::parse_list(given.fixed_addresses.iter().map(String::as_str))
        .map_err(|why| why.of("fixed_addresses"))?;
    let profile = optional_text("profile", &given.profile)?;
    let plan = optional_text("plan", &given.plan)?;
    let name = optional_text("name", &given.name)?;
    let iccid = optional_text("iccid", &given.iccid)?;
    Ok(Edit {
        profile: mask.covers("profile", profile.is_some()).then(|| profile.unwrap_or_default()),
        plan: mask.covers_newer("plan", plan.is_some()).then(|| plan.unwrap_or_default()),
        amf: mask.pick("amf", optional_text("amf", &given.amf)?, Amf::default()),
        barred: None,
        cs_allowed: mask.pick("cs_allowed", given.cs_allowed, true),
        ps_allowed: mask.pick("ps_allowed", given.ps_allowed, true),
        msisdn: mask.pick("msisdn", optional_text("msisdn", &given.msisdn)?.map(Some), None),
        apns: mask.covers("apns", !apns.is_empty()).then_some(apns),
        addresses: mask.covers_newer("fixed_addresses", !addresses.is_empty()).then_some(addresses),
        name: mask.covers_newer("name", name.is_some()).then_some(name),
        iccid: mask.covers_newer("iccid", iccid.is_some()).then_some(iccid),
    })
}

/// The settings of a subscriber that is being created.
pub(crate) fn creation_edit(given: &api::Subscriber) -> Result<Edit> {
    Ok(Edit { barred: given.barred.then_some(true), ..edit(given, Mask::default())? })
}
