//! Who may ask for what, on every protocol: identities, roles, rates, each caller's share, TLS,
//! and accepting connections.
//!
//! A front end gets a [`Caller`] with each connection, and asks it for a permit with each request.
//! The centre takes nothing but permits, so no handler can forget a check.

mod acceptor;
mod caller;
mod callers;
pub mod driver;
mod grant;
pub mod http2;
mod listener_config;
mod log_throttle;
mod metrics;
mod non_vectored_stream;
mod permits;
mod share;
mod tls;

use std::{sync::Arc, time::Duration};

use prometheus_client::registry::Registry;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::tls::Tls;
pub use crate::{
    acceptor::{Acceptor, Allowed},
    caller::Caller,
    callers::{Callers, Limits},
    grant::{Grant, Network, Role, VectorKind},
    listener_config::{Accepted, ListenerConfig, Stream, Trust, own_address},
    log_throttle::{LogDecision, LogThrottle},
    metrics::{Meter, Metrics, Outcome, Timing},
    permits::*,
    share::RequestPermit,
    tls::{TlsFiles, check_certificates},
};

/// How long a peer has to identify itself, on every protocol.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The limit on requests in progress on one connection, on every protocol. Further ones wait.
pub const MAX_REQUESTS_IN_PROGRESS: usize = 1024;

#[derive(Clone, Debug)]
pub struct Settings {
    pub tls: Option<TlsFiles>,
    pub grants: Vec<Grant>,
    pub limits: Limits,
    /// After this long, an HTTP/2 client is asked to connect again.
    pub connection_age: Duration,
}

/// What all front ends share.
pub struct Access {
    pub callers: Callers,
    pub metrics: Metrics,
    /// This token is cancelled when the daemon is told to stop.
    pub stopping: CancellationToken,
    /// The drain waits for these tasks, so that a procedure of several requests can finish.
    pub before_drain: TaskTracker,
    /// This token is cancelled when connections are to be closed.
    pub draining: CancellationToken,
    tls: Option<Arc<Tls>>,
    connection_age: Duration,
}

impl Access {
    /// Fails if the TLS files cannot be used.
    pub fn start(settings: Settings, registry: &mut Registry) -> Result<Arc<Self>, String> {
        let tls = settings.tls.map(Tls::load).transpose()?.map(Arc::new);
        if let Some(tls) = tls.clone() {
            tokio::spawn(async move { tls.reload_on_change().await });
        }
        Ok(Arc::new(Self {
            callers: Callers::new(settings.grants, settings.limits),
            metrics: Metrics::new(registry),
            stopping: CancellationToken::new(),
            before_drain: TaskTracker::new(),
            draining: CancellationToken::new(),
            tls,
            connection_age: settings.connection_age,
        }))
    }

    pub async fn begin_drain(&self) {
        self.stopping.cancel();
        self.before_drain.close();
        self.before_drain.wait().await;
        self.draining.cancel();
    }

    pub fn has_tls(&self) -> bool {
        self.tls.is_some()
    }
}
