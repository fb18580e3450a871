use aucd_aka::{Imsi, Invalid, NetworkName, ResyncOutcome};
use aucd_api::{authentication_service_server::AuthenticationService, *};
use aucd_centre::{Count, VectorRequest};
use aucd_store::NodeName;
use tonic::Request;

use super::{Reply, Services, answer};
use crate::{caller::Caller, encode, parse, status::Refusal};

#[tonic::async_trait]
impl AuthenticationService for Services {
    async fn get_quintets(
        &self,
        request: Request<GetQuintetsRequest>,
    ) -> Reply<GetQuintetsResponse> {
        answer(request, |caller, it| async move {
            let imsi = parse::text("imsi", &it.imsi)?;
            let domain = parse::choice("domain", it.domain)?;
            let asked = Asked::new(&caller, count(it.count)?, &it.node, it.sync_failure.as_ref())?;
            let batch = self.centre.quintets(asked.about(imsi), domain).await?;
            let quintets = batch.vectors.iter().map(encode::quintet).collect();
            Ok(GetQuintetsResponse { quintets, resync: resync(batch.resync) })
        })
        .await
    }

    async fn report_failure(
        &self,
        request: Request<ReportFailureRequest>,
    ) -> Reply<ReportFailureResponse> {
        answer(request, |caller, it| async move {
            let report = aucd_store::FailureReport {
                imsi: parse::text("imsi", &it.imsi)?,
                cause: Some(parse::choice("cause", it.cause)?),
                access_type: parse::optional_choice("access_type", it.access_type)?,
                reattempt: Some(it.reattempt),
                node_address: parse::optional_text("node_address", &it.node_address)?,
                rand: (!it.rand.is_empty()).then(|| parse::octets("rand", &it.rand)).transpose()?,
            };
            Ok(ReportFailureResponse {
                id: self.centre.report_failure(&caller.name, report).await?,
            })
        })
        .await
    }

    async fn get_triplets(
        &self,
        request: Request<GetTripletsRequest>,
    ) -> Reply<GetTripletsResponse> {
        answer(request, |_, it| async move {
            let triplets =
                self.centre.triplets(parse::text("imsi", &it.imsi)?, count(it.count)?).await?;
            Ok(GetTripletsResponse { triplets: triplets.iter().map(encode::triplet).collect() })
        })
        .await
    }

    async fn get_eps_vectors(
        &self,
        request: Request<GetEpsVectorsRequest>,
    ) -> Reply<GetEpsVectorsResponse> {
        answer(request, |caller, it| async move {
            let imsi = parse::text("imsi", &it.imsi)?;
            let plmn = parse::serving_plmn(it.serving_plmn)?;
            caller.check_plmn(&plmn)?;
            let asked = Asked::new(&caller, count(it.count)?, &it.node, it.sync_failure.as_ref())?;
            let batch = self.centre.eps_vectors(asked.about(imsi), &plmn).await?;
            let vectors = batch.vectors.iter().map(encode::eps_vector).collect();
            Ok(GetEpsVectorsResponse { vectors, resync: resync(batch.resync) })
        })
        .await
    }

    async fn get_five_g_vector(
        &self,
        request: Request<GetFiveGVectorRequest>,
    ) -> Reply<GetFiveGVectorResponse> {
        answer(request, |caller, it| async move {
            let name = NetworkName::five_g(&it.serving_network_name);
            let name = name.map_err(|why| why.of("serving_network_name"))?;
            caller.check_network_name(&name)?;
            let asked = Asked::new(&caller, Count::ONE, &it.node, it.sync_failure.as_ref())?;
            let imsi = self.identify(&it.supi_or_suci)?;
            let batch = self.centre.five_g_vectors(asked.about(imsi), &name).await?;
            let vector = batch.vectors.first().map(encode::five_g_vector);
            Ok(GetFiveGVectorResponse { supi: supi(imsi), vector, resync: resync(batch.resync) })
        })
        .await
    }

    async fn get_eap_aka_prime_vectors(
        &self,
        request: Request<GetEapAkaPrimeVectorsRequest>,
    ) -> Reply<GetEapAkaPrimeVectorsResponse> {
        answer(request, |caller, it| async move {
            let name = parse::text("network_name", &it.network_name)?;
            caller.check_network_name(&name)?;
            let asked = Asked::new(&caller, count(it.count)?, &it.node, it.sync_failure.as_ref())?;
            let imsi = self.identify(&it.supi_or_suci)?;
            let batch = self.centre.eap_aka_prime_vectors(asked.about(imsi), &name).await?;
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
    fn identify(&self, supi_or_suci: &str) -> Result<Imsi, Invalid> {
        let imsi = supi_or_suci.parse().and_then(|identity| self.centre.reveal(&identity));
        imsi.map_err(|why| why.of("supi_or_suci"))
    }
}

/// What the requests for every kind of vector with an SQN have in common.
struct Asked<'a> {
    caller: &'a Caller,
    count: Count,
    node: Option<NodeName>,
    sync_failure: Option<aucd_aka::SyncFailure>,
}

impl<'a> Asked<'a> {
    fn new(
        caller: &'a Caller,
        count: Count,
        node: &str,
        failure: Option<&SyncFailure>,
    ) -> Result<Self, Refusal> {
        Ok(Self {
            caller,
            count,
            node: caller.node(node)?,
            sync_failure: parse::sync_failure(failure)?,
        })
    }

    fn about(&self, imsi: Imsi) -> VectorRequest<'_> {
        let Self { caller, count, ref node, sync_failure } = *self;
        VectorRequest { imsi, count, caller: &caller.name, node: node.as_ref(), sync_failure }
    }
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
