//! The limit on a front end's connections.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use prometheus_client::metrics::gauge::Gauge;
use tokio::net::{TcpListener, TcpStream};

use crate::Metrics;

pub struct Seats {
    protocol: &'static str,
    most: usize,
    taken: Gauge,
}

/// Held for as long as a connection is open.
pub struct Seat(Gauge);

impl Seats {
    pub fn new(protocol: &'static str, most: usize, metrics: &Metrics) -> Self {
        Self { protocol, most, taken: metrics.connections(protocol) }
    }

    /// The next connection that is allowed and for which there is room. Others are closed at once.
    pub async fn accept(
        &self,
        listener: &TcpListener,
        is_allowed: impl Fn(IpAddr) -> bool,
    ) -> (TcpStream, SocketAddr, Seat) {
        let protocol = self.protocol;
        loop {
            let (stream, mut address) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Most likely out of descriptors, which trying again at once would not mend.
                    tracing::warn!(protocol, %error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            address.set_ip(address.ip().to_canonical());
            if !is_allowed(address.ip()) {
                tracing::warn!(protocol, %address, "connection refused: not an allowed network");
            } else if self.taken.get() as usize >= self.most {
                tracing::warn!(protocol, %address, "connection refused: {} are open", self.most);
            } else if stream.set_nodelay(true).is_ok() {
                self.taken.inc();
                return (stream, address, Seat(self.taken.clone()));
            }
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.dec();
    }
}
