//! The gRPC front end: parse, get a permit, call the centre, encode.

pub mod encode;
mod gate;
mod methods;
mod parse;
mod routes;
mod services;
mod status;

use std::{error::Error, sync::Arc};

use aucd_access::{Access, ListenerConfig, http2};
use aucd_centre::Centre;
use futures_util::future::BoxFuture;
use tokio::net::TcpListener;

use crate::gate::Gate;
pub use crate::parse::profile as parse_profile;

const MAX_REQUEST_BYTES: usize = 64 << 10;

/// The descriptors that reflection serves: aucd's, those of health, and those of an error's
/// details, so that grpcurl can read them.
const DESCRIPTORS: [&[u8]; 3] = [
    aucd_api::DESCRIPTORS,
    tonic_health::pb::FILE_DESCRIPTOR_SET,
    tonic_types::pb::FILE_DESCRIPTOR_SET,
];

/// Serves until the drain has begun and the requests in progress are answered. `version` is the
/// daemon's.
pub fn serve(
    listener: TcpListener,
    listener_config: ListenerConfig,
    access: Arc<Access>,
    centre: Arc<Centre>,
    version: &'static str,
) -> BoxFuture<'static, Result<(), Box<dyn Error + Send + Sync>>> {
    Box::pin(async move {
        let reflection = || {
            let builder = tonic_reflection::server::Builder::configure();
            DESCRIPTORS
                .iter()
                .fold(builder, |builder, set| builder.register_encoded_file_descriptor_set(set))
        };
        let routes = services::routes(centre, access.draining.clone(), version)
            .add_service(reflection().build_v1()?.max_decoding_message_size(MAX_REQUEST_BYTES))
            .add_service(
                reflection().build_v1alpha()?.max_decoding_message_size(MAX_REQUEST_BYTES),
            );
        let gate = Arc::new(Gate::new(&routes, access.clone()));
        let handle_connection = move |accepted| {
            let gate = gate.clone();
            async move {
                http2::serve(&gate.access, accepted, |caller, request| {
                    gate.clone().answer(caller, request)
                })
                .await
            }
        };
        access.serve(listener, listener_config, handle_connection).await;
        Ok(())
    })
}
