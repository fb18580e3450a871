//! `aucd serve`: configure, bind, log the addresses, drain.

mod demo;
mod http;

use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use aucd_access::Access;
use aucd_centre::Centre;
use aucd_store::{OpenMode, Store};
use clap::Args;
use futures_util::{FutureExt, TryFutureExt};
use prometheus_client::registry::Registry;
use tokio::{net::TcpListener, task::JoinSet};

use crate::{
    logging, process,
    settings::{FrontEnd, Settings, StoreArgs},
};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// How long requests in progress have to finish, once the daemon is told to stop.
const DRAIN: Duration = Duration::from_secs(10);

#[derive(Args)]
pub struct Serve {
    /// The address of gRPC [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The address of GSUP, for osmo-msc and osmo-sgsn [default: off]
    #[arg(long, value_name = "ADDR")]
    gsup_listen: Option<String>,
    /// The address of Diameter, for MMEs, CSCFs and AAA servers [default: off]
    #[arg(long, value_name = "ADDR")]
    diameter_listen: Option<String>,
    /// The address of Nudm, for a 5G core [default: off]
    #[arg(long, value_name = "ADDR")]
    sbi_listen: Option<String>,
    /// The NRF with which Nudm registers [default: none]
    #[arg(long, value_name = "URL")]
    nrf: Option<String>,
    /// The socket file from which hostapd gets vectors [default: off]
    #[arg(long, value_name = "PATH")]
    hostapd_socket: Option<String>,
    /// The address of metrics and probes [default: off]
    #[arg(long, value_name = "ADDR")]
    http_listen: Option<String>,
    /// Add test subscribers with published keys. Refused on a database that holds others
    #[arg(long)]
    demo: bool,
    #[command(flatten)]
    store: StoreArgs,
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        let settings = self.store.settings(&[
            ("listen", self.listen.as_deref()),
            ("gsup.listen", self.gsup_listen.as_deref()),
            ("diameter.listen", self.diameter_listen.as_deref()),
            ("sbi.listen", self.sbi_listen.as_deref()),
            ("sbi.nrf", self.nrf.as_deref()),
            ("hostapd.socket", self.hostapd_socket.as_deref()),
            ("http.listen", self.http_listen.as_deref()),
        ])?;
        logging::start(settings.log);
        process::prepare_to_serve()?;
        let mut interruption = pin!(process::interruption()?);
        let mut daemon = tokio::select! {
            daemon = Daemon::start(settings, self.demo) => daemon?,
            () = &mut interruption => return Ok(()),
        };
        tracing::info!(version = VERSION, "ready");
        if self.demo {
            demo::invite(daemon.address, daemon.access.has_tls())?;
        }
        tokio::select! {
            () = interruption => daemon.drain().await,
            Some(ended) = daemon.front_ends.join_next() => {
                ended??;
                bail!("a front end stopped by itself");
            }
        }
        Ok(())
    }
}

pub struct Daemon {
    /// Of gRPC.
    pub address: SocketAddr,
    centre: Arc<Centre>,
    front_ends: JoinSet<Result<()>>,
    access: Arc<Access>,
}

impl Daemon {
    pub async fn start(settings: Settings, is_demo: bool) -> Result<Self> {
        aucd_aka::self_test().context("the self-test failed")?;
        let mut registry = Registry::with_prefix("aucd");
        let access = Access::start(settings.access, &mut registry).map_err(|why| anyhow!(why))?;
        let store = Store::open(&settings.database, &settings.master_key, OpenMode::Daemon).await?;
        tracing::info!(database = %settings.database, "store opened");
        let missing = if is_demo { demo::missing(&store).await? } else { Vec::new() };
        let centre = Centre::start(store, settings.centre, &mut registry).await?;
        demo::add(&centre, &access, missing).await?;

        let mut front_ends = JoinSet::new();
        let listener = bind("grpc", settings.grpc.listen).await?;
        let address = listener.local_addr()?;
        let grpc = aucd_grpc::serve(
            listener,
            settings.grpc.listener_config,
            access.clone(),
            centre.clone(),
            VERSION,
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
            let socket = socket.with_context(|| format!("cannot listen on {path} for hostapd"))?;
            tracing::info!(protocol = "hostapd", address = %path, "listening");
            front_ends.spawn(
                aucd_hostapd::serve(socket, settings, access.clone(), centre.clone()).err_into(),
            );
        }
        // It outlives the drain, so that a probe sees a daemon that is alive and not ready.
        if let Some(address) = settings.http {
            let probes = http::Probes { registry, access: access.clone(), centre: centre.clone() };
            tokio::spawn(probes.serve(bind("http", address).await?));
        }
        Ok(Self { address, centre, front_ends, access })
    }

    pub async fn drain(mut self) {
        tracing::info!("draining");
        self.access.begin_drain().await;
        let finishing = async { while self.front_ends.join_next().await.is_some() {} };
        if tokio::time::timeout(DRAIN, finishing).await.is_err() {
            tracing::warn!("closing the connections that are still open");
        }
        self.centre.stop().await;
        tracing::info!("stopped");
    }
}

async fn bind(protocol: &str, address: SocketAddr) -> Result<TcpListener> {
    let listener = TcpListener::bind(address).await;
    let listener =
        listener.with_context(|| format!("cannot listen on {address} for {protocol}"))?;
    tracing::info!(protocol, address = %listener.local_addr()?, "listening");
    Ok(listener)
}
