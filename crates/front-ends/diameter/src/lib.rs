//! The Diameter front end, over TCP or TLS.
//!
//! [`codec`] and `connection` do no IO, and know no application. `session` takes a request to the
//! module of its application, which calls the centre.

mod challenge;
pub mod codec;
mod connection;
mod cx;
mod identity;
mod outgoing_request;
mod peers;
mod procedure;
mod s6a;
mod session;
mod swx;

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU32, Ordering},
    },
    time::{Duration, Instant},
};

use aucd_access::{Accepted, Access, ListenerConfig, Meter, driver::drive};
use aucd_centre::Centre;
use aucd_model::{
    LocationKind::{Aaa, Mme, SCscf, Sgsn},
    Time,
};
use futures_util::{future::BoxFuture, future::join_all};
use strum::VariantArray;
use tokio::net::TcpListener;

use crate::{
    codec::Verdict, connection::Connection, peers::ConnectedPeers, procedure::Procedure,
    session::Session,
};
pub use crate::{
    connection::write_capabilities,
    identity::{Identity, Name},
    peers::Peer,
};

#[derive(Clone, Debug)]
pub struct Settings {
    pub identity: Identity,
    pub peers: Vec<Peer>,
    /// A connection that brings nothing for this long is closed.
    pub idle: Duration,
    /// The result of an attach with an unknown IMSI.
    pub for_stranger: Verdict,
    /// A domain of IMS identities, beside those that follow from the IMSI.
    pub ims_domain: Option<Name>,
}

/// aucd as a Diameter node, shared by every connection.
struct LocalNode {
    identity: Identity,
    idle: Duration,
    next_id: AtomicU32,
}

impl LocalNode {
    fn new(identity: Identity, idle: Duration) -> Self {
        // An end-to-end id must not repeat soon after a restart (RFC 6733 clause 3).
        Self { identity, idle, next_id: AtomicU32::new(Time::now().0 as u32) }
    }

    fn next_id(&self) -> u32 {
        self.next_id.fetch_add(1, Ordering::Relaxed)
    }
}

/// What all connections share.
struct FrontEnd {
    local: Arc<LocalNode>,
    settings: Settings,
    access: Arc<Access>,
    centre: Arc<Centre>,
    /// The meters, indexed by [`Procedure`].
    meters: Vec<Meter>,
    unknown: Meter,
    connected: ConnectedPeers,
}

/// Serves until the drain has begun and every peer has been told.
pub fn serve(
    listener: TcpListener,
    listener_config: ListenerConfig,
    settings: Settings,
    access: Arc<Access>,
    centre: Arc<Centre>,
) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        let meter = |procedure: &Procedure| {
            access.metrics.meter(listener_config.protocol, procedure.into())
        };
        let front_end = Arc::new(FrontEnd {
            local: Arc::new(LocalNode::new(settings.identity.clone(), settings.idle)),
            meters: Procedure::VARIANTS.iter().map(meter).collect(),
            unknown: access.metrics.meter_of_unknown(listener_config.protocol),
            connected: ConnectedPeers::default(),
            access: access.clone(),
            settings,
            centre,
        });
        let peers = front_end.settings.peers.iter();
        let dialling =
            join_all(peers.map(|peer| peer.keep_connected(&front_end, &listener_config)));
        let accepting = front_end.clone();
        let handle_connection = move |accepted| accepting.clone().handle_connection(accepted, None);
        tokio::join!(access.serve(listener, listener_config.clone(), handle_connection), dialling);
    })
}

impl FrontEnd {
    /// Serves one connection. `dialled` names the peer if aucd opened the connection.
    async fn handle_connection(self: Arc<Self>, accepted: Accepted, dialled: Option<Name>) {
        let (Ok(own_address), Some(caller)) =
            (aucd_access::own_address(&accepted.stream), accepted.caller)
        else {
            return;
        };
        let mut connection =
            Connection::new(self.local.clone(), own_address.ip(), caller.clone(), Instant::now());
        dialled.into_iter().for_each(|name| connection.initiate(name));
        let (watcher, events) = self.centre.notification().watch(&[Mme, Sgsn, SCscf, Aaa]);
        let session = Session {
            front_end: self.clone(),
            caller: caller.clone(),
            watcher,
            presence: OnceLock::new(),
        };
        let reason =
            drive(accepted.stream, connection, &session, events, &self.access.draining).await;
        tracing::info!(address = %accepted.address, caller = %caller.name(), %reason, "Diameter connection closed");
    }
}
