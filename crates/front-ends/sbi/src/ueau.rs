//! Nudm_UEAuthentication (TS 29.503 5.4).

use aucd_access::{EapAkaPrimeVectors, FiveGVectors};
use aucd_aka::{NetworkName, SyncFailure};
use aucd_centre::{Count, VectorRequest};
use aucd_model::{FailureCause, FailureReport, FiveGMethod};
use serde::{Deserialize, Serialize};

use crate::{
    call::{Call, Reply, Result},
    new_id,
    problem::Problem,
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoRequest {
    serving_network_name: String,
    resynchronization_info: Option<ResynchronizationInfo>,
}

#[derive(Deserialize)]
struct ResynchronizationInfo {
    rand: String,
    auts: String,
}

impl ResynchronizationInfo {
    fn parse(self) -> Result<SyncFailure> {
        Ok(SyncFailure {
            rand: self.rand.parse().map_err(|why| Problem::incorrect("rand", why))?,
            auts: self.auts.parse().map_err(|why| Problem::incorrect("auts", why))?,
        })
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoResult {
    auth_type: &'static str,
    authentication_vector: Vector,
    supi: String,
}

#[derive(Serialize)]
#[serde(tag = "avType", rename_all_fields = "camelCase")]
enum Vector {
    #[serde(rename = "5G_HE_AKA")]
    FiveG { rand: String, autn: String, xres_star: String, kausf: String },
    #[serde(rename = "EAP_AKA_PRIME")]
    EapAkaPrime { rand: String, autn: String, xres: String, ck_prime: String, ik_prime: String },
}

pub(crate) async fn generate(call: &Call<'_>) -> Result<Reply> {
    let given: AuthenticationInfoRequest = call.read()?;
    let network = NetworkName::five_g(&given.serving_network_name);
    let network = network.map_err(|why| Problem::incorrect("servingNetworkName", why))?;
    let sync_failure =
        given.resynchronization_info.map(ResynchronizationInfo::parse).transpose()?;
    let (serving, imsi) = call.admit(None).await?;
    let request = VectorRequest { imsi, count: Count::ONE, sync_failure };
    let (auth_type, authentication_vector) =
        match call.centre.registration().five_g_method(&serving, imsi).await? {
            FiveGMethod::Aka => {
                let permit = serving.may_get(FiveGVectors(network))?;
                let vector = call
                    .centre
                    .authentication()
                    .five_g_vectors(permit, request)
                    .await?
                    .vectors
                    .remove(0);
                let vector = Vector::FiveG {
                    rand: hex::encode(vector.rand.0),
                    autn: hex::encode(vector.autn.0),
                    xres_star: hex::encode(vector.xres_star.expose()),
                    kausf: hex::encode(vector.kausf.expose()),
                };
                ("5G_AKA", vector)
            }
            FiveGMethod::EapAkaPrime => {
                let permit = serving.may_get(EapAkaPrimeVectors(network))?;
                let vector = call
                    .centre
                    .authentication()
                    .eap_aka_prime_vectors(permit, request)
                    .await?
                    .vectors
                    .remove(0);
                let vector = Vector::EapAkaPrime {
                    rand: hex::encode(vector.rand.0),
                    autn: hex::encode(vector.autn.0),
                    xres: hex::encode(vector.xres.expose()),
                    ck_prime: hex::encode(vector.ck_prime.expose()),
                    ik_prime: hex::encode(vector.ik_prime.expose()),
                };
                ("EAP_AKA_PRIME", vector)
            }
        };
    let supi = format!("imsi-{imsi}");
    Ok(Reply::ok(AuthenticationInfoResult { auth_type, authentication_vector, supi }))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthEvent {
    success: bool,
    nf_instance_id: Option<String>,
}

/// Serves an authentication event. Only a failure is stored. The AUSF takes its verdict from the
/// event in the reply.
pub(crate) async fn confirm(call: &Call<'_>) -> Result<Reply> {
    let event: AuthEvent = call.read()?;
    let echo = call.object()?;
    let (serving, imsi) = call.admit(None).await?;
    if event.success {
        call.centre.registration().subscription(&serving, imsi).await?;
    } else {
        let report = FailureReport::bare(imsi, event.nf_instance_id.and_then(|id| id.parse().ok()));
        let report = FailureReport { cause: Some(FailureCause::WrongUserResponse), ..report };
        call.centre.authentication().report_failure(&serving, report).await?;
    }
    Ok(Reply::created(format!("/{}", new_id()), echo))
}
