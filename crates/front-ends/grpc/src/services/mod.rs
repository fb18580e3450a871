//! The handlers. Each first asks its caller for the permit that the centre will need.

mod authentication;
mod data_key;
mod events;
mod health;
mod home_keys;
mod import;
mod location;
mod nodes;
mod overview;
mod plans;
mod profiles;
mod subscribers;
mod temporary_key;

use std::sync::Arc;

use aucd_access::Caller;
use aucd_api as api;
use aucd_centre::Centre;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_server::HealthServer;

use crate::{routes::Routes, status::RpcError};

const MAX_IMPORT_BATCH_BYTES: usize = 4 << 20;

type Reply<T> = Result<Response<T>, Status>;

struct Services {
    centre: Arc<Centre>,
    draining: CancellationToken,
    version: &'static str,
}

/// The gate limits the size of every request that has one message.
pub(crate) fn routes(
    centre: Arc<Centre>,
    draining: CancellationToken,
    version: &'static str,
) -> Routes {
    let services = Arc::new(Services { centre, draining, version });
    macro_rules! server {
        ($module:ident::$server:ident) => {
            api::$module::$server::from_arc(services.clone())
        };
    }
    let import = server!(import_service_server::ImportServiceServer);
    Routes::default()
        .add_service(HealthServer::from_arc(services.clone()))
        .add_service(server!(authentication_service_server::AuthenticationServiceServer))
        .add_service(server!(location_service_server::LocationServiceServer))
        .add_service(server!(subscriber_service_server::SubscriberServiceServer))
        .add_service(server!(profile_service_server::ProfileServiceServer))
        .add_service(server!(plan_service_server::PlanServiceServer))
        .add_service(server!(home_key_service_server::HomeKeyServiceServer))
        .add_service(server!(data_key_service_server::DataKeyServiceServer))
        .add_service(server!(node_service_server::NodeServiceServer))
        .add_service(server!(overview_service_server::OverviewServiceServer))
        .add_service(server!(event_service_server::EventServiceServer))
        .add_service(server!(temporary_key_service_server::TemporaryKeyServiceServer))
        .add_service(import.max_decoding_message_size(MAX_IMPORT_BATCH_BYTES))
}

/// Runs a handler that may use `?` on the errors of the crates below.
async fn answer<M, R, F>(request: Request<M>, handler: impl FnOnce(Arc<Caller>, M) -> F) -> Reply<R>
where
    F: Future<Output = Result<R, RpcError>>,
{
    let (_, mut extensions, message) = request.into_parts();
    let caller =
        extensions.remove().ok_or_else(|| Status::permission_denied("the caller is unknown"))?;
    Ok(Response::new(handler(caller, message).await?))
}

/// Cuts a page from items that were read with one to spare, and makes the next page's token.
fn page<T>(items: &mut Vec<T>, size: u32, token: impl FnOnce(&T) -> String) -> String {
    let has_more = items.len() > size as usize;
    items.truncate(size as usize);
    items.last().filter(|_| has_more).map(token).unwrap_or_default()
}
