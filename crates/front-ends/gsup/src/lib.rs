//! The GSUP front end, for osmo-msc and osmo-sgsn: an IO-free codec and a server.

pub mod codec;
mod connection;
mod procedures;
mod registering;

use std::{net::IpAddr, sync::Arc, time::Duration};

use aucd_centre::{Centre, Seats};
use ipnet::IpNet;
use tokio::net::TcpListener;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::procedures::Procedures;

#[derive(Clone, Debug)]
pub struct Settings {
    /// GSUP has no authentication. With none listed, only loopback peers are served.
    pub allowed_peers: Vec<IpNet>,
    pub connections: usize,
    /// A connection that brings nothing for this long is closed.
    pub idle: Duration,
    /// A GMM cause of TS 24.008.
    pub unknown_imsi_cause: u8,
}

impl Settings {
    fn allows(&self, peer: IpAddr) -> bool {
        match &self.allowed_peers[..] {
            [] => peer.is_loopback(),
            networks => networks.iter().any(|network| network.contains(&peer)),
        }
    }
}

/// Serves until `draining` is cancelled and the requests in progress are answered.
pub async fn serve(
    listener: TcpListener,
    centre: Arc<Centre>,
    settings: Settings,
    draining: CancellationToken,
) {
    let seats = Seats::new("gsup", settings.connections, centre.metrics());
    let procedures = Arc::new(Procedures::new(centre, settings));
    let connections = TaskTracker::new();
    let accept = || seats.accept(&listener, |peer| procedures.settings.allows(peer));
    while let Some((stream, address, seat)) = draining.run_until_cancelled(accept()).await {
        let (procedures, draining) = (procedures.clone(), draining.clone());
        connections.spawn(async move {
            let reason = connection::run(stream, address, &procedures, &draining).await;
            tracing::info!(%address, %reason, "GSUP connection closed");
            drop(seat);
        });
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}
