//! From messages to checked values. Each error starts with the name of its field.

use std::{num::NonZeroU8, str::FromStr};

use aucd_aka::{
    Invalid, MilenageConstants, OperatorKey, Parameters, Profile, Secret, Sqn, SyncFailure,
    suci::Scheme,
};
use aucd_api as api;
use aucd_centre::{Edit, Keys};
use aucd_store::{Apn, ProfileName, Time};
use prost_types::{FieldMask, Timestamp};

type Result<T> = std::result::Result<T, Invalid>;

pub(crate) fn text<T: FromStr<Err = Invalid>>(field: &str, text: &str) -> Result<T> {
    text.parse().map_err(|why: Invalid| why.of(field))
}

pub(crate) fn optional_text<T: FromStr<Err = Invalid>>(field: &str, it: &str) -> Result<Option<T>> {
    (!it.is_empty()).then(|| text(field, it)).transpose()
}

pub(crate) fn choice<T: TryFrom<i32, Error = Invalid>>(field: &str, number: i32) -> Result<T> {
    // The values are named as the API spells them: DOMAIN_CS, not cs.
    let of = match field {
        "cause" => "failure_cause",
        "kind" => "node_kind",
        "outcome" => "resync_outcome",
        other => other,
    };
    T::try_from(number).map_err(|why| {
        let why = why.to_string();
        let names = why.trim_start_matches("expected one of ").split(", ");
        let names: Vec<_> =
            names.map(|it| format!("{of}_{it}").replace('-', "_").to_uppercase()).collect();
        Invalid::new(format!("expected one of {}", names.join(", "))).of(field)
    })
}

pub(crate) fn optional_choice<T: TryFrom<i32, Error = Invalid>>(
    field: &str,
    it: i32,
) -> Result<Option<T>> {
    (it != 0).then(|| choice(field, it)).transpose()
}

pub(crate) fn required<T>(field: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| Invalid::new("is required").of(field))
}

pub(crate) fn small(field: &str, number: u32) -> Result<u8> {
    number.try_into().map_err(|_| Invalid::new("is too large").of(field))
}

pub(crate) fn sqn(number: u64) -> Result<Sqn> {
    Sqn::new(number).map_err(|why| why.of("sqn_he"))
}

pub(crate) fn counter(it: &api::SetSqnRequest) -> Result<(aucd_aka::Imsi, Sqn)> {
    Ok((text("imsi", &it.imsi)?, sqn(required("sqn_he", it.sqn_he)?)?))
}

/// For a type that is just its octets.
pub(crate) fn octets<T>(field: &str, octets: &[u8]) -> Result<T>
where
    T: for<'a> TryFrom<&'a [u8], Error = Invalid>,
{
    T::try_from(octets).map_err(|why| {
        // Each hex digit, read as base64, gives six bits where it stood for four.
        let if_hex = size_of::<T>() * 3 / 2;
        let hint = match (if_hex..=if_hex + 1).contains(&octets.len()) {
            true => {
                "; this looks like hex, but grpcurl and JSON take bytes as base64 \
                     (echo HEX | xxd -r -p | base64)"
            }
            false => "",
        };
        Invalid::new(format!("{field}: {why}{hint}"))
    })
}

pub(crate) fn sync_failure(it: Option<&api::SyncFailure>) -> Result<Option<SyncFailure>> {
    let Some(it) = it else { return Ok(None) };
    let (rand, auts) =
        (octets("sync_failure.rand", &it.rand)?, octets("sync_failure.auts", &it.auts)?);
    Ok(Some(SyncFailure { rand, auts }))
}

pub(crate) fn serving_plmn(it: Option<api::Plmn>) -> Result<aucd_aka::Plmn> {
    let api::Plmn { mcc, mnc } = required("serving_plmn", it)?;
    aucd_aka::Plmn::new(&mcc, &mnc).map_err(|why| why.of("serving_plmn"))
}

pub(crate) fn time(field: &str, it: Option<Timestamp>) -> Result<Option<Time>> {
    let Some(it) = it else { return Ok(None) };
    let micros = it
        .seconds
        .checked_mul(1_000_000)
        .and_then(|whole| whole.checked_add((it.nanos / 1000).into()));
    Ok(Some(Time(micros.ok_or_else(|| Invalid::new("is out of range").of(field))?)))
}

/// A time that will be stored, and so has to be one that can be listed and exported.
pub(crate) fn stored_time(field: &str, it: Option<Timestamp>) -> Result<Option<Time>> {
    match time(field, it)? {
        Some(time) if !(Time(0)..=Time::LATEST).contains(&time) => {
            Err(Invalid::new("expected a time in the years 1970 to 9999").of(field))
        }
        time => Ok(time),
    }
}

pub(crate) fn page_size(asked: u32) -> u32 {
    if asked == 0 { 100 } else { asked.min(1000) }
}

pub(crate) fn bad_page_token() -> Invalid {
    Invalid::new("page_token: expected the next_page_token of an earlier response")
}

pub(crate) fn keys(it: &api::Keys, algorithm: i32) -> Result<Keys> {
    let k = text("k", &it.k)?;
    let operator = match (optional_text("op", &it.op)?, optional_text("opc", &it.opc)?) {
        (Some(_), Some(_)) => return Err(Invalid::new("op: give either op or opc, not both")),
        (Some(op), None) => OperatorKey::Op(op),
        (None, Some(opc)) => OperatorKey::Opc(opc),
        (None, None) => OperatorKey::None,
    };
    Ok(Keys { algorithm: optional_choice("algorithm", algorithm)?, k, operator })
}

pub(crate) fn home_key(
    it: &api::CreateHomeKeyRequest,
) -> Result<(NonZeroU8, Scheme, Option<Secret<32>>)> {
    let private = optional_text("private_key", &it.private_key)?;
    Ok((home_key_id(it.id)?, choice("scheme", it.scheme)?, private))
}

pub(crate) fn home_key_id(id: u32) -> Result<NonZeroU8> {
    u8::try_from(id)
        .ok()
        .and_then(NonZeroU8::new)
        .ok_or_else(|| Invalid::new("id: expected 1 to 255"))
}

/// Which fields a request changes: those that it names or, if it names none, those that it sets.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mask<'a>(&'a [String]);

impl<'a> Mask<'a> {
    pub(crate) fn new(mask: Option<&'a FieldMask>, fields: &[&str]) -> Result<Self> {
        let paths = mask.map_or(&[][..], |mask| &mask.paths);
        if !paths.iter().all(|path| path == "*" || fields.contains(&path.as_str())) {
            return Err(Invalid::new(format!("update_mask: expected only {}", fields.join(", "))));
        }
        Ok(Self(paths))
    }

    pub(crate) fn covers(self, field: &str, is_set: bool) -> bool {
        if self.0.is_empty() { is_set } else { self.0.iter().any(|it| it == field || it == "*") }
    }

    /// The new value, if there is to be one. A field that is named and not set takes `default`.
    fn pick<T>(self, field: &str, given: Option<T>, default: T) -> Option<T> {
        self.covers(field, given.is_some()).then(|| given.unwrap_or(default))
    }

    fn set<T>(self, field: &str, given: Option<T>, default: T, to: &mut T) {
        if let Some(value) = self.pick(field, given, default) {
            *to = value;
        }
    }
}

pub(crate) const SUBSCRIBER_FIELDS: &[&str] =
    &["algorithm", "profile", "amf", "cs_allowed", "ps_allowed", "msisdn", "apns"];

pub(crate) fn edit(it: &api::Subscriber, mask: Mask) -> Result<Edit> {
    let apns = Apn::parse_list(it.apns.iter().map(String::as_str)).map_err(|why| why.of("apns"))?;
    let profile = optional_text("profile", &it.profile)?;
    Ok(Edit {
        profile: mask.covers("profile", profile.is_some()).then(|| profile.unwrap_or_default()),
        amf: mask.pick("amf", optional_text("amf", &it.amf)?, aucd_aka::Amf::default()),
        barred: None,
        cs_allowed: mask.pick("cs_allowed", it.cs_allowed, true),
        ps_allowed: mask.pick("ps_allowed", it.ps_allowed, true),
        msisdn: mask.pick("msisdn", optional_text("msisdn", &it.msisdn)?.map(Some), None),
        apns: mask.covers("apns", !apns.is_empty()).then_some(apns),
    })
}

/// The settings of a subscriber that is being created.
pub(crate) fn first_edit(it: &api::Subscriber) -> Result<Edit> {
    Ok(Edit { barred: it.barred.then_some(true), ..edit(it, Mask::default())? })
}

pub(crate) const PROFILE_FIELDS: &[&str] = &[
    "ind_bits",
    "delta",
    "ind_policy",
    "res_length",
    "conceal_sqn",
    "auts_concealment",
    "gsm_derivation",
    "milenage_r",
    "milenage_c",
    "tuak_iterations",
    "temporary_key_uses",
    "temporary_key_seconds",
];

/// A whole profile, with defaults for what is not set.
pub fn profile(it: &api::Profile) -> Result<(ProfileName, Profile)> {
    let mut parameters = Parameters::default();
    change_profile(it, Mask::default(), &mut parameters)?;
    Ok((text("name", &it.name)?, parameters.try_into()?))
}

pub(crate) fn change_profile(it: &api::Profile, mask: Mask, to: &mut Parameters) -> Result<()> {
    fn five<T>(field: &str, values: impl Iterator<Item = Result<T>>) -> Result<Option<[T; 5]>> {
        let values = values.collect::<Result<Vec<_>>>()?;
        let wrong = |_| Invalid::new("expected five values").of(field);
        (!values.is_empty()).then(|| values.try_into().map_err(wrong)).transpose()
    }
    let octet = |field, number: Option<u32>| number.map(|it| small(field, it)).transpose();
    let block =
        |hex: &String| Ok(u128::from_be_bytes(*text::<Secret<16>>("milenage_c", hex)?.expose()));
    let usual = Parameters::default();
    let MilenageConstants { r, c } = &mut to.milenage;

    let rotations = five("milenage_r", it.milenage_r.iter().map(|r| small("milenage_r", *r)))?;
    mask.set("milenage_r", rotations, usual.milenage.r, r);
    mask.set(
        "milenage_c",
        five("milenage_c", it.milenage_c.iter().map(block))?,
        usual.milenage.c,
        c,
    );
    mask.set("ind_bits", octet("ind_bits", it.ind_bits)?, usual.ind_bits, &mut to.ind_bits);
    mask.set("delta", it.delta, usual.delta, &mut to.delta);
    let policy = optional_choice("ind_policy", it.ind_policy)?;
    mask.set("ind_policy", policy, usual.ind_policy, &mut to.ind_policy);
    let length = octet("res_length", it.res_length)?.map(|it| (it != 0).then_some(it));
    mask.set("res_length", length, usual.res_length, &mut to.res_length);
    mask.set("conceal_sqn", it.conceal_sqn, usual.conceal_sqn, &mut to.conceal_sqn);
    let concealment = optional_choice("auts_concealment", it.auts_concealment)?;
    mask.set("auts_concealment", concealment, usual.auts_concealment, &mut to.auts_concealment);
    let derivation = optional_choice("gsm_derivation", it.gsm_derivation)?;
    mask.set("gsm_derivation", derivation, usual.gsm_derivation, &mut to.gsm_derivation);
    let iterations = octet("tuak_iterations", it.tuak_iterations)?;
    mask.set("tuak_iterations", iterations, usual.tuak_iterations, &mut to.tuak_iterations);
    let (uses, seconds) = (&mut to.temporary_key_uses, &mut to.temporary_key_seconds);
    mask.set("temporary_key_uses", it.temporary_key_uses, usual.temporary_key_uses, uses);
    mask.set(
        "temporary_key_seconds",
        it.temporary_key_seconds,
        usual.temporary_key_seconds,
        seconds,
    );
    Ok(())
}
