use aucd_api::{overview_service_server::OverviewService, *};
use aucd_centre::Counts;
use aucd_model::{EnrolledNode, Time};
use tonic::Request;

use super::{Reply, Services, answer};
use crate::encode;

#[tonic::async_trait]
impl OverviewService for Services {
    async fn get_caller(&self, request: Request<GetCallerRequest>) -> Reply<GetCallerResponse> {
        answer(request, |caller, _| async move {
            let reader = caller.read()?;
            Ok(GetCallerResponse {
                name: reader.caller().to_string(),
                administrator: reader.is_administrator(),
            })
        })
        .await
    }

    async fn get_overview(
        &self,
        request: Request<GetOverviewRequest>,
    ) -> Reply<GetOverviewResponse> {
        answer(request, |caller, _| async move {
            let reader = caller.read()?;
            let overview = self.centre.provisioning().reading(&reader).overview().await?;
            Ok(GetOverviewResponse {
                version: self.version.into(),
                ready: overview.is_ready,
                subscribers: overview.subscribers,
                flagged_subscribers: overview.flagged,
                nodes: overview.nodes.iter().map(node).collect(),
                minutes: overview.activity.into_iter().map(minute).collect(),
            })
        })
        .await
    }
}

fn node(enrolled: &EnrolledNode) -> NodeOverview {
    NodeOverview {
        node: Some(encode::node(enrolled)),
        protocol: enrolled.protocol.clone().unwrap_or_default(),
    }
}

fn minute((start, counts): (Time, Counts)) -> Minute {
    let Counts { requests, resyncs, failure_reports, refusals } = counts;
    Minute { start_time: Some(encode::time(start)), requests, resyncs, failure_reports, refusals }
}
