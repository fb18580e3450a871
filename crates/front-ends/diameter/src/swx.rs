//! SWx (TS 29.273 clause 8): an AAA server's requests, for phones on Wi-Fi.

use aucd_access::{EapAkaPrimeVectors, EapAkaVectors};
use aucd_aka::Imsi;
use aucd_centre::{Count, VectorRequest};
use aucd_model::{Cancellation, Error, LocationKind::Aaa, LocationUpdate, Subscription};

use crate::{
    challenge::{count, read_item, write_items},
    codec::{Avp, RequestError, Writer, avp, result},
    cx::{self, assignment_type::*},
    s6a::{DEFAULT_CONTEXT, write_ambr, write_sessions},
    session::{Call, Failure, Reply},
};

const ALLOWED: u32 = 0;
const END_USER_E164: u32 = 0;

/// The IMSI in User-Name, which may be followed by a realm.
fn imsi(call: &Call) -> Result<Imsi, RequestError> {
    let name = call.avps.required(avp::USER_NAME)?;
    name.text()?.split('@').next().unwrap_or_default().parse().map_err(|why| name.invalid(why))
}

/// Serves a MAR (TS 29.273 8.1.2.1).
pub(crate) async fn authenticate(call: &Call<'_>) -> Result<Reply, Failure> {
    let (scheme, sync_failure) = read_item(call.avps)?;
    let count = call.avps.optional(avp::SIP_NUMBER_AUTH_ITEMS)?.map_or(Ok(Count::ONE), count)?;
    let request = VectorRequest { imsi: imsi(call)?, count, sync_failure };
    let mut reply = Reply::success(|out| cx::repeat_identities(call.avps, out));
    match scheme {
        "EAP-AKA" => {
            let batch = call
                .centre
                .authentication()
                .eap_aka_vectors(call.serving.may_get(EapAkaVectors)?, request)
                .await?;
            write_items(scheme, &batch.vectors, &mut Writer(&mut reply.avps));
        }
        "EAP-AKA'" => {
            // Magma names no access network.
            let network =
                call.avps.optional(avp::ANID)?.unwrap_or(Avp { kind: avp::ANID, data: b"WLAN" });
            let permit = call.serving.may_get(EapAkaPrimeVectors(network.parse()?))?;
            let batch = call.centre.authentication().eap_aka_prime_vectors(permit, request).await?;
            write_items(scheme, &batch.vectors, &mut Writer(&mut reply.avps));
        }
        _ => {
            return Err(RequestError::new(
                result::AUTH_SCHEME_NOT_SUPPORTED,
                "expected EAP-AKA or EAP-AKA'",
            )
            .into());
        }
    }
    Ok(reply)
}

/// Serves a SAR (TS 29.273 8.1.2.2).
pub(crate) async fn assign_server(call: &Call<'_>) -> Result<Reply, Failure> {
    let Call { centre, serving, .. } = call;
    let imsi = imsi(call)?;
    let purpose = call.avps.required(avp::SERVER_ASSIGNMENT_TYPE)?.number()?;
    let subscription = match purpose {
        REGISTRATION | RE_REGISTRATION => {
            let contact = call.sender.to_contact(&[]).map_err(Error::from)?;
            Some(
                centre
                    .registration()
                    .update_location(serving, imsi, LocationUpdate::at(Aaa, contact))
                    .await?,
            )
        }
        AAA_USER_DATA_REQUEST => {
            Some(centre.registration().packet_subscription(serving, imsi).await?)
        }
        PGW_UPDATE => {
            centre.registration().packet_subscription(serving, imsi).await.map(|_| None)?
        }
        AUTHENTICATION_FAILURE => call.report_failure(imsi).await.map(|()| None)?,
        AUTHENTICATION_TIMEOUT => None,
        TIMEOUT_DEREGISTRATION..=TOO_MUCH_DATA => call.purge(imsi, Aaa).await.map(|()| None)?,
        _ => return Err(cx::wrong_assignment_type()),
    };
    Ok(Reply::success(|out| {
        out.octets(avp::USER_NAME, imsi.to_string());
        subscription.iter().for_each(|subscription| write_user_data(subscription, out));
    }))
}

fn write_user_data(subscription: &Subscription, out: &mut Writer) {
    out.group(avp::NON_3GPP_USER_DATA, |out| {
        if let Some(msisdn) = &subscription.details.msisdn {
            out.group(avp::SUBSCRIPTION_ID, |out| {
                out.number(avp::SUBSCRIPTION_ID_TYPE, END_USER_E164);
                out.octets(avp::SUBSCRIPTION_ID_DATA, msisdn.as_str());
            });
        }
        out.number(avp::NON_3GPP_IP_ACCESS, ALLOWED);
        out.number(avp::NON_3GPP_IP_ACCESS_APN, ALLOWED);
        write_ambr(subscription.plan.total, out);
        out.number(avp::CONTEXT_IDENTIFIER, DEFAULT_CONTEXT);
        write_sessions(&subscription.sessions(), out);
    });
}

/// Writes the AVPs of an RTR (TS 29.273 8.1.2.2.3).
pub(crate) fn terminate(cancellation: &Cancellation, out: &mut Writer) {
    out.octets(avp::USER_NAME, cancellation.imsi.to_string());
    cx::write_reason(cancellation, out);
}
