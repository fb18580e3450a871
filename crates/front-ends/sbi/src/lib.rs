//! The 5G service-based front end: a UDM (TS 29.503) on HTTP/2.
//!
//! `route` and `data` do no IO. `ueau`, `uecm` and `sdm` are the services, which call the centre.
//! `nrf` and `callbacks` make aucd's own requests.

mod call;
mod callbacks;
mod client;
mod data;
mod nrf;
mod problem;
mod route;
mod sdm;
mod server;
mod ueau;
mod uecm;

use std::{io, sync::Arc, time::Duration};

use aucd_access::{Accepted, Access, Allowed, ListenerConfig, Trust};
use aucd_centre::Centre;
use aucd_model::LocationKind;
use futures_util::future::BoxFuture;
use hyper::http::uri::Authority;
use tokio::net::TcpListener;

pub use crate::nrf::ApiRoot;
use crate::{
    callbacks::Callbacks,
    client::Client,
    nrf::{Endpoint, Nrf},
    server::Server,
};

/// How long a stopping daemon waits for the NRF to take its deregistration.
const NRF_DEREGISTRATION_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct Settings {
    pub nrf: Option<ApiRoot>,
    /// The address that the NRF is given, if not the listener's.
    pub advertised: Option<Authority>,
}

/// Serves until the drain has begun, the NRF has been told, and the last request is answered.
pub fn serve(
    listener: TcpListener,
    listener_config: ListenerConfig,
    settings: Settings,
    access: Arc<Access>,
    centre: Arc<Centre>,
) -> BoxFuture<'static, io::Result<()>> {
    Box::pin(async move {
        let listening = listener.local_addr()?;
        let scheme = if listener_config.trust == Trust::Certificate { "https" } else { "http" };
        let nrf = settings.nrf.map(|root| {
            let endpoint = Endpoint { scheme, listening, advertised: settings.advertised };
            Arc::new(Nrf::new(root, endpoint, Client::new(access.clone(), Allowed::Any)))
        });
        let registering = async {
            let Some(nrf) = &nrf else { return };
            access.draining.run_until_cancelled(nrf.stay_registered()).await;
            let _ = tokio::time::timeout(NRF_DEREGISTRATION_TIMEOUT, nrf.deregister()).await;
        };

        let reachable = match &listener_config.allowed {
            listed @ Allowed::Networks(_) if !listening.ip().to_canonical().is_loopback() => {
                listed.clone()
            }
            _ => Allowed::Networks(Vec::new()),
        };
        let (watcher, events) = centre
            .notification()
            .watch_for_callbacks(&[LocationKind::Amf, LocationKind::Non3gppAmf]);
        let client = Client::new(access.clone(), reachable);
        let callbacks = Callbacks { client, nrf: nrf.clone(), watcher: Arc::new(watcher) };

        let server = Arc::new(Server::new(centre, &access.metrics));
        let stopping = access.stopping.clone();
        let finishing = server.clone();
        access.before_drain.spawn(async move {
            stopping.cancelled().await;
            finishing.finish_registrations().await;
        });
        let shared = access.clone();
        let handle_connection = move |accepted: Accepted| {
            server.clone().handle_connection(shared.clone(), accepted, listening)
        };
        let serving = async {
            tokio::join!(access.serve(listener, listener_config, handle_connection), registering)
        };
        tokio::select! {
            _ = serving => Ok(()),
            () = callbacks.serve(events) => Ok(()),
        }
    })
}

/// A UUID of version 4.
fn new_id() -> String {
    uuid::Builder::from_random_bytes(rand::random()).into_uuid().to_string()
}
