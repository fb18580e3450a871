//! Nudm_UEContextManagement (TS 29.503 5.3): which AMF and which SMFs serve a subscriber.

use aucd_model::{
    Contact, ContextKind, ContextRecord, Error, Imei, Location,
    LocationKind::{Amf, Mme, Sgsn},
    LocationUpdate,
};
use hyper::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    call::{Call, Reply, Result},
    problem::Problem,
};

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
struct Guami {
    plmn_id: PlmnId,
    amf_id: String,
}

#[derive(Deserialize, Serialize, PartialEq)]
struct PlmnId {
    mcc: String,
    mnc: String,
}

/// What is kept of an AMF's registration, as its contact. It leaves the instance out, so that an
/// AMF which has restarted is not taken for another and told to drop the phone.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct AmfContact {
    pub(crate) dereg_callback_uri: String,
    guami: Guami,
}

impl AmfContact {
    pub(crate) fn read(contact: Option<&Contact>) -> Option<Self> {
        serde_json::from_str(contact?.as_str()).ok()
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AmfRegistration {
    amf_instance_id: String,
    pei: Option<String>,
    #[serde(default)]
    initial_registration_ind: bool,
    /// Dual registration: the phone stays on 4G too.
    #[serde(default)]
    dr_flag: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AmfModification {
    guami: Guami,
    pei: Option<String>,
    #[serde(default)]
    purge_flag: bool,
}

fn imei(pei: Option<String>) -> Option<Imei> {
    let pei = pei?;
    let digits = pei.strip_prefix("imeisv-").or(pei.strip_prefix("imei-"))?;
    Imei::from_leading_digits(digits.as_bytes()).ok()
}

pub(crate) async fn register_amf(call: &Call<'_>) -> Result<Reply> {
    let registration: AmfRegistration = call.read()?;
    let contact = serde_json::to_string(&call.read::<AmfContact>()?)?;
    let contact = contact.parse().map_err(|why| Problem::incorrect("deregCallbackUri", why))?;
    let echo = call.object()?;
    let kind = call.route.amf();
    let leaves_4g = kind == Amf && !registration.dr_flag;
    let update = LocationUpdate {
        kind,
        contact: Some(contact),
        imei: imei(registration.pei),
        displaces: if leaves_4g { vec![Mme, Sgsn] } else { Vec::new() },
        is_attach: registration.initial_registration_ind,
    };
    let (serving, imsi) = call.admit(Some(&registration.amf_instance_id)).await?;
    let existed = call
        .centre
        .registration()
        .subscription(&serving, imsi)
        .await?
        .locations
        .contains_key(&kind);
    call.centre.registration().update_location(&serving, imsi, update).await?;
    Ok(Reply::stored(existed, echo))
}

fn no_amf() -> Problem {
    Problem::not_found("CONTEXT_NOT_FOUND", "no AMF is registered")
}

async fn registered_amf(call: &Call<'_>) -> Result<Option<(Location, AmfContact)>> {
    let (serving, imsi) = call.admit(None).await?;
    let location = call
        .centre
        .registration()
        .subscription(&serving, imsi)
        .await?
        .locations
        .remove(&call.route.amf());
    let contact = location.as_ref().and_then(|it| AmfContact::read(it.contact.as_ref()));
    Ok(location.zip(contact))
}

/// Changes or purges an AMF's registration. An AMF that has just been replaced purges too, which
/// must not remove the new AMF.
pub(crate) async fn update_amf(call: &Call<'_>) -> Result<Reply> {
    let AmfModification { guami, pei, purge_flag } = call.read()?;
    let Some((location, AmfContact { guami: known, .. })) = registered_amf(call).await? else {
        // An AMF that has been told of a barring purges too, when there is no registration left.
        return purge_flag.then_some(Reply::NO_CONTENT).ok_or_else(no_amf);
    };
    if guami.plmn_id != known.plmn_id || !guami.amf_id.eq_ignore_ascii_case(&known.amf_id) {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "INVALID_GUAMI",
            "another AMF is registered",
        ));
    }
    let (serving, imsi) = call.admit(None).await?;
    let serving = serving.speaking_as(location.node)?;
    if let Some(imei) = imei(pei) {
        call.centre.registration().record_imei(&serving, imsi, imei).await?;
    }
    if purge_flag {
        call.centre.registration().purge(&serving, imsi, call.route.amf(), None).await?;
    }
    Ok(Reply::NO_CONTENT)
}

pub(crate) async fn get_amf(call: &Call<'_>) -> Result<Reply> {
    let (location, contact) = registered_amf(call).await?.ok_or_else(no_amf)?;
    let mut body = serde_json::to_value(contact)?;
    body["amfInstanceId"] = json!(location.node.as_str().rsplit('/').next());
    if call.route.amf() == Amf {
        body["ratType"] = json!("NR");
    } else {
        body["ratType"] = json!("WLAN");
        body["imsVoPs"] = json!("NON_HOMOGENEOUS_OR_UNKNOWN");
    }
    Ok(Reply::ok(body))
}

/// The PDU session id in the path (TS 29.571 5.4.2).
fn session_id(call: &Call) -> Result<String> {
    let id: u8 = call
        .route
        .name
        .parse()
        .map_err(|_| Problem::incorrect("pduSessionId", "expected 0 to 255"))?;
    Ok(id.to_string())
}

fn no_session() -> Problem {
    Problem::not_found("CONTEXT_NOT_FOUND", "no SMF is registered for this session")
}

pub(crate) async fn register_smf(call: &Call<'_>) -> Result<Reply> {
    let registration = call.object()?;
    if !registration["smfInstanceId"].is_string() {
        return Err(Problem::incorrect("smfInstanceId", "it is required"));
    }
    let record = ContextRecord { name: session_id(call)?, content: registration.to_string() };
    let (serving, imsi) = call.admit(None).await?;
    let existed = call
        .centre
        .registration()
        .put_context_record(&serving, imsi, ContextKind::SmfRegistration, record)
        .await?;
    Ok(Reply::stored(existed, registration))
}

pub(crate) async fn deregister_smf(call: &Call<'_>) -> Result<Reply> {
    let (serving, imsi) = call.admit(None).await?;
    let existed = call
        .centre
        .registration()
        .delete_context_record(&serving, imsi, ContextKind::SmfRegistration, &session_id(call)?)
        .await?;
    existed.then_some(Reply::NO_CONTENT).ok_or_else(no_session)
}

pub(crate) async fn get_smf(call: &Call<'_>) -> Result<Reply> {
    let id = session_id(call)?;
    let found = sessions(call).await?.into_iter().find(|(name, _)| *name == id);
    found.map(|(_, registration)| Reply::ok(registration)).ok_or_else(no_session)
}

/// The SMFs' registrations, with their session ids.
pub(crate) async fn sessions(call: &Call<'_>) -> Result<Vec<(String, Value)>> {
    let (serving, imsi) = call.admit(None).await?;
    let read = |record: ContextRecord| {
        Ok((record.name, serde_json::from_str(&record.content).map_err(Error::damaged)?))
    };
    call.centre
        .registration()
        .context_records(&serving, imsi, ContextKind::SmfRegistration)
        .await?
        .into_iter()
        .map(read)
        .collect()
}
