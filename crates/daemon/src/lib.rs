//! The daemon's wiring: its settings and its log, and the start and the drain of its parts.
//!
//! The futures that cross this crate's border are boxed, as are those of the front ends. An unboxed
//! future is compiled in the crate that awaits it, at that crate's level of optimisation.

mod demo;
mod http;
mod logging;
mod settings;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use anyhow::{Context, Result, anyhow};
use aucd_access::Access;
use aucd_centre::Centre;
use aucd_store::{OpenMode, Store};
use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use prometheus_client::registry::Registry;
use tokio::{net::TcpListener, task::JoinSet};

use crate::settings::FrontEnd;
pub use crate::{demo::DEMO_IMSIS, logging::start_logging, settings::Settings};

/// How long requests in progress have to finish, once the daemon is told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Daemon {
    /// The address of the gRPC front end.
    pub address: SocketAddr,
    centre: Arc<Centre>,
    front_ends: JoinSet<Result<()>>,
    access: Arc<Access>,
}

impl Daemon {
    pub fn start(
        settings: Settings,
        is_demo: bool,
        version: &'static str,
    ) -> BoxFuture<'static, Result<Self>> {
        Box::pin(async move {
            aucd_aka::self_test().context("the self-test failed")?;
            let mut registry = Registry::with_prefix("aucd");
            let access =
                Access::start(settings.access, &mut registry).map_err(|why| anyhow!(why))?;
            let store =
                Store::open(&settings.database, &settings.master_key, OpenMode::Daemon).await?;
            tracing::info!(database = %settings.database, "store opened");
            let missing = if is_demo { demo::missing(&store).await? } else { Vec::new() };
            let centre = Centre::start(store, settings.centre, &mut registry).await?;
            demo::add(centre.provisioning(), &access, missing).await?;

            let mut front_ends = JoinSet::new();
            let listener = bind("grpc", settings.grpc.listen).await?;
            let address = listener.local_addr()?;
            let grpc = aucd_grpc::serve(
                listener,
                settings.grpc.listener_config,
                access.clone(),
                centre.clone(),
                version,
            );
            front_ends.spawn(grpc.map_err(|why| anyhow!(why)));
            if let Some(FrontEnd { listen, listener_config, settings }) = settings.gsup {
                let listener = bind(listener_config.protocol, listen).await?;
                front_ends.spawn(
                    aucd_gsup::serve(
                        listener,
                        listener_config,
                        settings,
                        access.clone(),
                        centre.clone(),
                    )
                    .map(Ok),
                );
            }
            if let Some(FrontEnd { listen, listener_config, settings }) = settings.diameter {
                let listener = bind(listener_config.protocol, listen).await?;
                let serving = aucd_diameter::serve(
                    listener,
                    listener_config,
                    settings,
                    access.clone(),
                    centre.clone(),
                );
                front_ends.spawn(serving.map(Ok));
            }
            if let Some(FrontEnd { listen, listener_config, settings }) = settings.sbi {
                let listener = bind(listener_config.protocol, listen).await?;
                let serving = aucd_sbi::serve(
                    listener,
                    listener_config,
                    settings,
                    access.clone(),
                    centre.clone(),
                );
                front_ends.spawn(serving.err_into());
            }
            if let Some(settings) = settings.hostapd {
                let path = settings.socket.display();
                let socket = aucd_hostapd::Socket::bind(&settings.socket, settings.is_for_group);
                let socket =
                    socket.with_context(|| format!("cannot listen on {path} for hostapd"))?;
                tracing::info!(protocol = "hostapd", address = %path, "listening");
                front_ends.spawn(
                    aucd_hostapd::serve(socket, settings, access.clone(), centre.clone())
                        .err_into(),
                );
            }
            // The HTTP server outlives the drain, so that a probe sees a daemon that is alive and
            // not ready.
            if let Some(address) = settings.http {
                let probes =
                    http::Probes { registry, access: access.clone(), centre: centre.clone() };
                tokio::spawn(probes.serve(bind("http", address).await?));
            }
            Ok(Self { address, centre, front_ends, access })
        })
    }

    pub fn has_tls(&self) -> bool {
        self.access.has_tls()
    }

    /// Waits until a front end stops with no drain, and returns why it did.
    pub async fn failure(&mut self) -> anyhow::Error {
        match self.front_ends.join_next().await {
            Some(Ok(Err(error))) => error,
            Some(Err(panic)) => panic.into(),
            Some(Ok(Ok(()))) | None => anyhow!("a front end stopped by itself"),
        }
    }

    pub fn drain(mut self) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            tracing::info!("draining");
            self.access.begin_drain().await;
            let finishing = async { while self.front_ends.join_next().await.is_some() {} };
            if tokio::time::timeout(DRAIN_TIMEOUT, finishing).await.is_err() {
                tracing::warn!("closing the connections that are still open");
            }
            self.centre.stop().await;
            tracing::info!("stopped");
        })
    }
}

async fn bind(protocol: &str, address: SocketAddr) -> Result<TcpListener> {
    let listener = TcpListener::bind(address).await;
    let listener =
        listener.with_context(|| format!("cannot listen on {address} for {protocol}"))?;
    tracing::info!(protocol, address = %listener.local_addr()?, "listening");
    Ok(listener)
}
