//! The gRPC front end: parse, authorise, call the centre, encode.

#[path = "../../../access/src/caller.rs"]
mod caller;
pub mod encode;
mod gate;
#[path = "../../../access/src/http2.rs"]
mod listener;
mod methods;
mod parse;
mod services;
#[path = "../../../access/src/share.rs"]
mod share;
mod status;
#[path = "../../../access/src/tls.rs"]
mod tls;

use std::{sync::Arc, time::Duration};

use aucd_centre::{Centre, Seats};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::{caller::Callers, gate::Gate, listener::Server};
pub use crate::{
    caller::{Grant, Network, Role, VectorKind},
    parse::profile as parse_profile,
    tls::{Tls, TlsFiles, check_certificates},
};

const LARGEST_REQUEST: usize = 64 << 10;

pub struct Settings {
    /// Without it, whoever can connect is an administrator.
    pub tls: Option<Arc<Tls>>,
    pub grants: Vec<Grant>,
    pub connections: usize,
    /// After this long, a client is asked to connect again.
    pub connection_age: Duration,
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
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(aucd_api::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
            // So that grpcurl can read the details of an error.
            .register_encoded_file_descriptor_set(tonic_types::pb::FILE_DESCRIPTOR_SET)
    };
    let routes = services::routes(&centre, &draining)
        .add_service(reflection().build_v1()?.max_decoding_message_size(LARGEST_REQUEST))
        .add_service(reflection().build_v1alpha()?.max_decoding_message_size(LARGEST_REQUEST));
    if let Some(tls) = settings.tls.clone() {
        tokio::spawn(async move { tls.follow_files().await });
    }
    let seats = Seats::new("grpc", settings.connections, centre.metrics());
    let server = Server {
        callers: Callers::new(&settings, centre.settings()),
        gate: Gate::new(routes, centre.metrics(), draining.clone()),
        settings,
        draining,
    };
    server.run(listener, seats).await;
    Ok(())
}
