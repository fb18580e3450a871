//! `aucd serve`: configure, bind, log the addresses, drain.

mod demo;
mod http;

use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use aucd_centre::Centre;
use aucd_grpc::Tls;
use aucd_store::{Access, Store};
use clap::Args;
use tokio::{net::TcpListener, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::{
    logging, process,
    settings::{Settings, StoreArgs},
};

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
            ("http.listen", self.http_listen.as_deref()),
        ])?;
        logging::start(settings.log);
        process::prepare_to_serve()?;
        let has_tls = settings.grpc.tls.is_some();
        let mut interruption = pin!(process::interruption()?);
        let mut daemon = tokio::select! {
            daemon = Daemon::start(settings, self.demo) => daemon?,
            () = &mut interruption => return Ok(()),
        };
        tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
        if self.demo {
            demo::invite(daemon.address, has_tls)?;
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
    draining: CancellationToken,
}

impl Daemon {
    pub async fn start(settings: Settings, is_demo: bool) -> Result<Self> {
        aucd_aka::self_test().context("the self-test failed")?;
        let tls = settings.grpc.tls.map(Tls::load).transpose().map_err(|why| anyhow!(why))?;
        let store = Store::open(&settings.database, &settings.master_key, Access::Daemon).await?;
        tracing::info!(database = %settings.database, "store opened");
        let missing = if is_demo { demo::missing(&store).await? } else { Vec::new() };
        let centre = Centre::start(store, settings.centre).await?;
        demo::add(&centre, missing).await?;

        let (mut front_ends, draining) = (JoinSet::new(), CancellationToken::new());
        let listener = bind("grpc", settings.grpc.listen).await?;
        let address = listener.local_addr()?;
        let grpc = aucd_grpc::Settings {
            tls: tls.map(Arc::new),
            grants: settings.grpc.grants,
            connections: settings.grpc.connections,
            connection_age: settings.grpc.connection_age,
            requests_per_second: settings.grpc.requests_per_second,
        };
        let serving = aucd_grpc::serve(listener, centre.clone(), grpc, draining.clone());
        front_ends.spawn(async { serving.await.map_err(|why| anyhow!(why)) });
        if let Some((address, gsup)) = settings.gsup {
            let listener = bind("gsup", address).await?;
            let serving = aucd_gsup::serve(listener, centre.clone(), gsup, draining.clone());
            front_ends.spawn(async {
                serving.await;
                Ok(())
            });
        }
        // It outlives the drain, so that a probe sees a daemon that is alive and not ready.
        if let Some(address) = settings.http {
            let listener = bind("http", address).await?;
            tokio::spawn(http::serve(listener, centre.clone(), draining.clone()));
        }
        Ok(Self { address, centre, front_ends, draining })
    }

    pub async fn drain(mut self) {
        tracing::info!("draining");
        self.draining.cancel();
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
