//! Accepts connections from allowed networks, up to a limit.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use ipnet::IpNet;
use prometheus_client::metrics::gauge::Gauge;
use tokio::net::{TcpListener, TcpStream};

use crate::Metrics;

/// The addresses that a front end deals with.
#[derive(Clone, Debug)]
pub enum Allowed {
    Any,
    /// An empty list allows only loopback.
    Networks(Vec<IpNet>),
}

impl Allowed {
    pub fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        match self {
            Self::Any => true,
            Self::Networks(networks) if networks.is_empty() => address.is_loopback(),
            Self::Networks(networks) => networks.iter().any(|network| network.contains(&address)),
        }
    }
}

pub struct Acceptor {
    listener: TcpListener,
    protocol: &'static str,
    allowed: Allowed,
    max_connections: usize,
    open: Gauge,
}

/// Counts a connection as open until it is dropped.
pub struct ConnectionPermit(Gauge);

impl Acceptor {
    pub fn new(
        listener: TcpListener,
        protocol: &'static str,
        allowed: Allowed,
        max_connections: usize,
        metrics: &Metrics,
    ) -> Self {
        Self { listener, protocol, allowed, max_connections, open: metrics.connections(protocol) }
    }

    /// The next connection that is allowed and for which there is room. Others are closed at once.
    pub async fn accept(&self) -> (TcpStream, SocketAddr, ConnectionPermit) {
        let protocol = self.protocol;
        loop {
            let (stream, mut address) = match self.listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    // The usual cause is a lack of file descriptors, so an immediate retry would
                    // fail too.
                    tracing::warn!(protocol, %error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            address.set_ip(address.ip().to_canonical());
            if !self.allowed.contains(address.ip()) {
                tracing::warn!(protocol, %address, "connection refused: not an allowed network");
            } else if self.open.get() as usize >= self.max_connections {
                tracing::warn!(protocol, %address, "connection refused: {} are open", self.max_connections);
            } else if stream.set_nodelay(true).is_ok() {
                return (stream, address, ConnectionPermit::new(self.open.clone()));
            }
        }
    }
}

impl ConnectionPermit {
    pub(crate) fn new(open: Gauge) -> Self {
        open.inc();
        Self(open)
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        self.0.dec();
    }
}
