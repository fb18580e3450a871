//! From messages to checked values. Each error names its field.

mod choices;
mod import;
mod mask;
mod plan;
mod profile;
mod subscriber;

use std::{num::NonZeroU8, str::FromStr};

use aucd_aka::{Invalid, Secret, Sqn, SyncFailure, suci::Scheme};
use aucd_api as api;
use aucd_model::Time;
use prost_types::Timestamp;

pub use self::profile::profile;
pub(crate) use self::{
    choices::{choice, optional_choice},
    import::item,
    mask::Mask,
    plan::{PLAN_FIELDS, change_plan, plan},
    profile::{PROFILE_FIELDS, change_profile},
    subscriber::{SUBSCRIBER_FIELDS, creation_edit, edit, keys},
};

type Result<T> = std::result::Result<T, Invalid>;

pub(crate) fn text<T: FromStr<Err = Invalid>>(field: &str, text: &str) -> Result<T> {
    text.parse().map_err(|why: Invalid| why.of(field))
}

pub(crate) fn optional_text<T: FromStr<Err = Invalid>>(field: &str, it: &str) -> Result<Option<T>> {
    (!it.is_empty()).then(|| text(field, it)).transpose()
}

pub(crate) fn required<T>(field: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| Invalid::new("is required").of(field))
}

pub(crate) fn to_u8(field: &str, number: u32) -> Result<u8> {
    number.try_into().map_err(|_| Invalid::new("is too large").of(field))
}

pub(crate) fn sqn(number: u64) -> Result<Sqn> {
    Sqn::new(number).map_err(|why| why.of("sqn_he"))
}

pub(crate) fn counter(it: &api::SetSqnRequest) -> Result<(aucd_aka::Imsi, Sqn)> {
    Ok((text("imsi", &it.imsi)?, sqn(required("sqn_he", it.sqn_he)?)?))
}

/// Parses a type that consists only of its octets.
pub(crate) fn bytes<T>(field: &str, bytes: &[u8]) -> Result<T>
where
    T: for<'a> TryFrom<&'a [u8], Error = Invalid>,
{
    T::try_from(bytes).map_err(|why| {
        // Each hex digit, read as base64, gives six bits where it stood for four.
        let if_hex = size_of::<T>() * 3 / 2;
        let hint = match (if_hex..=if_hex + 1).contains(&bytes.len()) {
            true => {
                "; this looks like hex, but grpcurl and JSON take bytes as base64 \
                     (echo HEX | xxd -r -p | base64)"
            }
            false => "",
        };
        Invalid::new(format!("{why}{hint}")).of(field)
    })
}

pub(crate) fn sync_failure(it: Option<&api::SyncFailure>) -> Result<Option<SyncFailure>> {
    let Some(it) = it else { return Ok(None) };
    let rand = bytes("sync_failure.rand", &it.rand)?;
    let auts = bytes("sync_failure.auts", &it.auts)?;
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
    Invalid::new("expected the next_page_token of an earlier response").of("page_token")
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
        .ok_or_else(|| Invalid::new("expected 1 to 255").of("id"))
}
