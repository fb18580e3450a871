//! Location management, subscriber data and notification (TS 29.272 5.2.1, 5.2.2 and 5.2.5).

use aucd_aka::Imsi;
use aucd_model::{
    Cancellation, Error, Imei,
    LocationKind::{self, Amf, Mme, Sgsn},
    LocationUpdate, Subscription,
};

use super::subscription::{write_blank_subscription, write_subscription};
use crate::{
    codec::{Group, RequestError, Writer, avp, result},
    session::{Call, Failure, Reply},
};

// ULR-Flags (7.3.7). The first is also that of NOR-Flags (7.3.49).
const SINGLE_REGISTRATION: u32 = 1 << 0;
const IS_MME: u32 = 1 << 1;
const INITIAL_ATTACH: u32 = 1 << 5;
const DUAL_REGISTRATION_5G: u32 = 1 << 8;
/// ULA-Flags: an MME's and an SGSN's registrations are kept apart. Magma insists on it.
const SEPARATION: u32 = 1;

pub(crate) async fn update_location(call: &Call<'_>) -> Result<Reply, Failure> {
    let imsi = call.avps.required(avp::USER_NAME)?.parse()?;
    let flags = call.avps.required(avp::ULR_FLAGS)?.number()?;
    let (kind, other) = if flags & IS_MME == 0 { (Sgsn, Mme) } else { (Mme, Sgsn) };
    let mut displaces = Vec::new();
    // Without these flags an MME and an SGSN may both hold the phone, for idle mode signalling
    // reduction.
    if flags & (SINGLE_REGISTRATION | INITIAL_ATTACH) != 0 {
        displaces.push(other);
    }
    if flags & DUAL_REGISTRATION_5G == 0 {
        displaces.push(Amf);
    }
    let subscription =
        register_sender(call, imsi, kind, displaces, flags & INITIAL_ATTACH != 0).await?;
    Ok(Reply::success(|out| {
        out.number(avp::ULA_FLAGS, SEPARATION);
        write_subscription(&subscription, out);
    }))
}

async fn register_sender(
    call: &Call<'_>,
    imsi: Imsi,
    kind: LocationKind,
    displaces: Vec<LocationKind>,
    is_attach: bool,
) -> Result<Subscription, Failure> {
    let contact = Some(call.sender.to_contact(&[]).map_err(Error::from)?);
    let update = LocationUpdate { kind, contact, imei: imei(call.avps)?, displaces, is_attach };
    Ok(call.centre.registration().update_location(&call.serving, imsi, update).await?)
}

/// Writes the AVPs without which Open5GS drops a ULA, even an error. The phone would then hear
/// nothing.
pub(crate) fn pad_error_ula(out: &mut Writer) {
    out.number(avp::ULA_FLAGS, SEPARATION);
    write_blank_subscription(out);
}

/// The IMEI in a request. A malformed one is ignored, since it is no reason to turn the phone away.
fn imei(avps: Group) -> Result<Option<Imei>, RequestError> {
    let terminal = avps.group(avp::TERMINAL_INFORMATION)?.unwrap_or_default();
    Ok(terminal.optional(avp::IMEI)?.and_then(|imei| Imei::from_leading_digits(imei.data).ok()))
}

/// The subscriber, and the kinds of location in which the sender is its serving node.
async fn served_by_sender(call: &Call<'_>) -> Result<(Imsi, Vec<LocationKind>), Failure> {
    let imsi = call.avps.required(avp::USER_NAME)?.parse()?;
    let locations = call.centre.registration().subscription(&call.serving, imsi).await?.locations;
    let is_sender =
        |kind: &LocationKind| locations.get(kind).is_some_and(|it| call.is_from(*kind, it));
    Ok((imsi, [Mme, Sgsn].into_iter().filter(is_sender).collect()))
}

pub(crate) async fn purge(call: &Call<'_>) -> Result<Reply, Failure> {
    // PUR-Flags and PUA-Flags both have the MME in bit 0 and the SGSN in bit 1.
    let bit = |kind| if kind == Mme { 1 } else { 2 };
    let requested =
        call.avps.number(avp::PUR_FLAGS)?.filter(|flags| *flags != 0).unwrap_or(u32::MAX);
    let (imsi, kinds) = served_by_sender(call).await?;
    let mut frozen = 0;
    for kind in kinds.into_iter().filter(|kind| requested & bit(*kind) != 0) {
        call.purge(imsi, kind).await?;
        frozen |= bit(kind);
    }
    Ok(Reply::success(|out| out.number(avp::PUA_FLAGS, frozen)))
}

pub(crate) async fn notify(call: &Call<'_>) -> Result<Reply, Failure> {
    let flags = call.avps.number(avp::NOR_FLAGS)?.unwrap_or(0);
    let (imsi, kinds) = served_by_sender(call).await?;
    if kinds.is_empty() {
        let reason = "the sender does not serve this subscriber";
        return Err(RequestError::new(result::UNKNOWN_SERVING_NODE, reason).into());
    } else if flags & SINGLE_REGISTRATION != 0 && kinds.contains(&Mme) {
        register_sender(call, imsi, Mme, vec![Sgsn], false).await?;
    } else if let Some(imei) = imei(call.avps)? {
        call.centre.registration().record_imei(&call.serving, imsi, imei).await?;
    }
    Ok(Reply::success(|_| {}))
}

pub(crate) fn cancel(cancellation: &Cancellation, out: &mut Writer) {
    const MME_UPDATE_PROCEDURE: u32 = 0;
    const SGSN_UPDATE_PROCEDURE: u32 = 1;
    const SUBSCRIPTION_WITHDRAWAL: u32 = 2;
    let why = match (cancellation.kind, cancellation.successor.map(|it| it.kind)) {
        (_, None) => SUBSCRIPTION_WITHDRAWAL,
        (Sgsn, _) | (_, Some(Sgsn)) => SGSN_UPDATE_PROCEDURE,
        _ => MME_UPDATE_PROCEDURE,
    };
    out.octets(avp::USER_NAME, cancellation.imsi.to_string());
    out.number(avp::CANCELLATION_TYPE, why);
    out.number(avp::CLR_FLAGS, (cancellation.kind == Mme).into());
}

pub(crate) fn insert_data(subscription: &Subscription, out: &mut Writer) {
    out.octets(avp::USER_NAME, subscription.imsi.to_string());
    write_subscription(subscription, out);
}
