//! `grpc.health.v1`, for the server as a whole and for each of our services by name.

use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};
use tokio_stream::wrappers::WatchStream;
use tonic::{Request, Response, Status};
use tonic_health::pb::{
    HealthCheckRequest, HealthCheckResponse, health_check_response::ServingStatus,
    health_server::Health,
};

use super::{Reply, Services};
use crate::methods::RPCS;

#[tonic::async_trait]
impl Health for Services {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(&self, request: Request<HealthCheckRequest>) -> Reply<HealthCheckResponse> {
        check_name(request.get_ref())?;
        let is_ready = self.centre.monitoring().is_ready() && !self.draining.is_cancelled();
        Ok(Response::new(response(is_ready)))
    }

    /// The stream ends when the drain begins, which would otherwise wait for it.
    async fn watch(&self, request: Request<HealthCheckRequest>) -> Reply<Self::WatchStream> {
        check_name(request.get_ref())?;
        let readiness = WatchStream::new(self.centre.monitoring().readiness());
        let until_drain = readiness.take_until(self.draining.clone().cancelled_owned());
        let states = until_drain.chain(stream::iter([false]));
        Ok(Response::new(states.map(response).map(Ok).boxed()))
    }
}

fn check_name(request: &HealthCheckRequest) -> Result<(), Status> {
    match request.service.is_empty() || RPCS.iter().any(|rpc| rpc.service == request.service) {
        true => Ok(()),
        false => Err(Status::not_found("there is no such service")),
    }
}

fn response(is_ready: bool) -> HealthCheckResponse {
    let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    HealthCheckResponse { status: status.into() }
}
