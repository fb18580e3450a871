use aucd_access::{EapAkaPrimeVectors, EpsVectors, FiveGVectors, Quintets, Serving, Triplets};
use aucd_aka::{Imsi, Invalid, NetworkName, ResyncOutcome};
use aucd_api::{authentication_service_server::AuthenticationService, *};
use aucd_centre::{Count, VectorRequest};
use tonic::Request;

use super::{Reply, Services, answer};
use crate::{encode, parse};

#[tonic::async_trait]
impl AuthenticationService for Services {
    async fn get_quintets(
        &self,
        request: Request<GetQuintetsRequest>,
    ) -> Reply<GetQuintetsResponse> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(parse::optional_text("node", &request.node)?)?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let permit = serving.may_get(Quintets(parse::choice("domain", request.domain)?))?;
            let asked = vector_request(imsi, request.count, request.sync_failure)?;
            let batch = self.centre.authentication().quintets(permit, asked).await?;
            let quintets = batch.vectors.iter().map(encode::quintet).collect();
            Ok(GetQuintetsResponse { quintets, resync: resync(batch.resync) })
        })
        .await
    }

    async fn report_failure(
        &self,
        request: Request<ReportFailureRequest>,
    ) -> Reply<ReportFailureResponse> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(None)?;
            let has_rand = !request.rand.is_empty();
            let report = aucd_model::FailureReport {
                imsi: parse::text("imsi", &request.imsi)?,
                cause: Some(parse::choice("cause", request.cause)?),
                access_type: parse::optional_choice("access_type", request.access_type)?,
                reattempt: Some(request.reattempt),
                node_address: parse::optional_text("node_address", &request.node_address)?,
                rand: has_rand.then(|| parse::bytes("rand", &request.rand)).transpose()?,
            };
            Ok(ReportFailureResponse {
                id: self.centre.authentication().report_failure(&serving, report).await?,
            })
        })
        .await
    }

    async fn get_triplets(
        &self,
        request: Request<GetTripletsRequest>,
    ) -> Reply<GetTripletsResponse> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(None)?;
            let permit = serving.may_get(Triplets)?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let triplets =
                self.centre.authentication().triplets(permit, imsi, count(request.count)?).await?;
            Ok(GetTripletsResponse { triplets: triplets.iter().map(encode::triplet).collect() })
        })
        .await
    }

    async fn get_eps_vectors(
        &self,
        request: Request<GetEpsVectorsRequest>,
    ) -> Reply<GetEpsVectorsResponse> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(parse::optional_text("node", &request.node)?)?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let permit = serving.may_get(EpsVectors(parse::serving_plmn(request.serving_plmn)?))?;
            let asked = vector_request(imsi, request.count, request.sync_failure)?;
            let batch = self.centre.authentication().eps_vectors(permit, asked).await?;
            let vectors = batch.vectors.iter().map(encode::eps_vector).collect();
            Ok(GetEpsVectorsResponse { vectors, resync: resync(batch.resync) })
        })
        .await
    }

    async fn get_five_g_vector(
        &self,
        request: Request<GetFiveGVectorRequest>,
    ) -> Reply<GetFiveGVectorResponse> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(parse::optional_text("node", &request.node)?)?;
            let name = NetworkName::five_g(&request.serving_network_name)
                .map_err(|why| why.of("serving_network_name"))?;
            let permit = serving.may_get(FiveGVectors(name))?;
            let imsi = self.identify(&serving, &request.supi_or_suci).await?;
            let asked = vector_request(imsi, 1, request.sync_failure)?;
            let batch = self.centre.authentication().five_g_vectors(permit, asked).await?;
            let vector = batch.vectors.first().map(encode::five_g_vector);
            Ok(GetFiveGVectorResponse { supi: supi(imsi), vector, resync: resync(batch.resync) })
        })
        .await
    }

    async fn get_eap_aka_prime_vectors(
        &self,
        request: Request<GetEapAkaPrimeVectorsRequest>,
    ) -> Reply<GetEapAkaPrimeVectorsResponse> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(parse::optional_text("node", &request.node)?)?;
            let name = parse::text("network_name", &request.network_name)?;
            let permit = serving.may_get(EapAkaPrimeVectors(name))?;
            let imsi = self.identify(&serving, &request.supi_or_suci).await?;
            let asked = vector_request(imsi, request.count, request.sync_failure)?;
            let batch = self.centre.authentication().eap_aka_prime_vectors(permit, asked).await?;
            let vectors = batch.vectors.iter().map(encode::eap_aka_prime_vector).collect();
            Ok(GetEapAkaPrimeVectorsResponse {
                supi: supi(imsi),
                vectors,
                resync: resync(batch.resync),
            })
        })
        .await
    }
}

impl Services {
    async fn identify(&self, serving: &Serving, supi_or_suci: &str) -> Result<Imsi, Invalid> {
        let deconcealing =
            async { self.centre.authentication().deconceal(serving, supi_or_suci.parse()?).await };
        deconcealing.await.map_err(|why| why.of("supi_or_suci"))
    }
}

fn vector_request(
    imsi: Imsi,
    asked: u32,
    failure: Option<SyncFailure>,
) -> Result<VectorRequest, Invalid> {
    Ok(VectorRequest {
        imsi,
        count: count(asked)?,
        sync_failure: parse::sync_failure(failure.as_ref())?,
    })
}

fn count(count: u32) -> Result<Count, Invalid> {
    Count::new(count).map_err(|why| why.of("count"))
}

fn resync(outcome: Option<ResyncOutcome>) -> i32 {
    outcome.map_or(0, |outcome| outcome as i32)
}

fn supi(imsi: Imsi) -> String {
    format!("imsi-{imsi}")
}
