//! The AVPs in which the applications ask for vectors, and in which Cx and SWx carry them.

use aucd_aka::{Autn, Rand, SyncFailure};
use aucd_centre::Count;

use crate::codec::{Avp, Group, RequestError, Writer, avp};

/// The most vectors that a node may hold (TS 33.401 6.1.2), and that MAP carries.
const MAX_VECTORS: u32 = 5;

pub(crate) fn count(avp: Avp) -> Result<Count, RequestError> {
    match avp.number()? {
        0 => Err(avp.invalid("expected at least 1")),
        number => Count::new(number.min(MAX_VECTORS)).map_err(|why| avp.invalid(why)),
    }
}

/// Reads a synchronisation failure from an AVP that holds RAND and then AUTS.
pub(crate) fn sync_failure(avp: Avp) -> Result<SyncFailure, RequestError> {
    let parts = avp.data.split_at_checked(16);
    let read = |(rand, auts): (&[u8], &[u8])| {
        Some(SyncFailure { rand: rand.try_into().ok()?, auts: auts.try_into().ok()? })
    };
    parts.and_then(read).ok_or_else(|| avp.invalid("expected 30 octets: RAND, then AUTS"))
}

/// The scheme that a MAR asks for, and any synchronisation failure.
pub(crate) fn read_item(avps: Group<'_>) -> Result<(&str, Option<SyncFailure>), RequestError> {
    let item = avps.group(avp::SIP_AUTH_DATA_ITEM)?;
    let item = item.ok_or_else(|| RequestError::missing(avp::SIP_AUTH_DATA_ITEM, &[]))?;
    let failure = item.optional(avp::SIP_AUTHORIZATION)?.map(sync_failure).transpose()?;
    Ok((item.required(avp::SIP_AUTHENTICATION_SCHEME)?.text()?, failure))
}

pub(crate) struct AuthDataItem<'a> {
    pub(crate) rand: Rand,
    pub(crate) autn: Autn,
    pub(crate) xres: &'a [u8],
    pub(crate) ck: &'a [u8],
    pub(crate) ik: &'a [u8],
}

impl<'a> From<&'a aucd_aka::Quintet> for AuthDataItem<'a> {
    fn from(it: &'a aucd_aka::Quintet) -> Self {
        Self {
            rand: it.rand,
            autn: it.autn,
            xres: it.xres.expose(),
            ck: it.ck.expose(),
            ik: it.ik.expose(),
        }
    }
}

impl<'a> From<&'a aucd_aka::EapAkaPrimeVector> for AuthDataItem<'a> {
    fn from(it: &'a aucd_aka::EapAkaPrimeVector) -> Self {
        Self {
            rand: it.rand,
            autn: it.autn,
            xres: it.xres.expose(),
            ck: it.ck_prime.expose(),
            ik: it.ik_prime.expose(),
        }
    }
}

pub(crate) fn write_items<'a, V>(scheme: &str, vectors: &'a [V], out: &mut Writer)
where
    &'a V: Into<AuthDataItem<'a>>,
{
    out.number(avp::SIP_NUMBER_AUTH_ITEMS, vectors.len() as u32);
    for (AuthDataItem { rand, autn, xres, ck, ik }, number) in
        vectors.iter().map(Into::into).zip(1..)
    {
        out.group(avp::SIP_AUTH_DATA_ITEM, |out| {
            out.number(avp::SIP_ITEM_NUMBER, number);
            out.octets(avp::SIP_AUTHENTICATION_SCHEME, scheme);
            out.octets(avp::SIP_AUTHENTICATE, [rand.0, autn.0].as_flattened());
            out.octets(avp::SIP_AUTHORIZATION, xres);
            out.octets(avp::CONFIDENTIALITY_KEY, ck);
            out.octets(avp::INTEGRITY_KEY, ik);
        });
    }
}
