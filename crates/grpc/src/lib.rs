//! The gRPC front end: parse, authorise, call the centre, encode.

mod caller;
pub mod encode;
mod gate;
mod listener;
mod parse;
mod services;
mod status;
mod tls;

use std::{sync::Arc, time::Duration};

use aucd_centre::Centre;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tonic::{service::Routes, transport::Server};
use tonic_health::ServingStatus;

pub use crate::{
    caller::{Grant, Network, Role, VectorKind},
    parse::profile as parse_profile,
    tls::{Tls, TlsFiles},
};

/// Requests in progress on one connection. A client holds further ones back.
const STREAMS: u32 = 1024;
/// From a request's headers to those of its response. The database's deadline is at most half.
const LONGEST_REQUEST: Duration = Duration::from_secs(60);

pub struct Settings {
    /// Without it, whoever can connect is an administrator.
    pub tls: Option<Arc<Tls>>,
    pub grants: Vec<Grant>,
    pub connections: usize,
    /// Requests of serving nodes in progress, on all connections.
    pub requests: usize,
    /// For a caller whose grant gives no rate. Zero is no limit.
    pub requests_per_second: u32,
}

/// Serves until `draining` is cancelled and the requests in progress are answered.
pub async fn serve(
    listener: TcpListener,
    centre: Arc<Centre>,
    settings: Settings,
    draining: CancellationToken,
) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let (reporter, health) = tonic_health::server::health_reporter();
    let (mut readiness, stop) = (centre.readiness(), draining.clone());
    report_health(&reporter, true).await;
    tokio::spawn(async move {
        while let Some(Ok(())) = stop.run_until_cancelled(readiness.changed()).await {
            let is_ready = *readiness.borrow_and_update();
            report_health(&reporter, is_ready).await;
        }
        report_health(&reporter, false).await;
    });

    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(aucd_api::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
            // So that grpcurl can read the details of an error.
            .register_encoded_file_descriptor_set(tonic_types::pb::FILE_DESCRIPTOR_SET)
    };
    let routes = services::add(Routes::new(health), &centre, &draining)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    let gate = gate::GateLayer::new(centre.metrics(), settings.requests);
    let connections = listener::accept(listener, settings, centre.metrics(), draining.clone());
    Server::builder()
        .max_concurrent_streams(STREAMS)
        .http2_keepalive_interval(Some(Duration::from_secs(30)))
        .layer(gate)
        .add_routes(routes)
        .serve_with_incoming_shutdown(connections, draining.cancelled())
        .await?;
    Ok(())
}

/// For the server as a whole, and for each of our services by name.
async fn report_health(reporter: &tonic_health::server::HealthReporter, is_ready: bool) {
    let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    for service in gate::services().chain([""]) {
        reporter.set_service_status(service, status).await;
    }
}
