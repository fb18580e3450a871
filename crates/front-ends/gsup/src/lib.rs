//! The GSUP front end, for osmo-msc and osmo-sgsn.
//!
//! [`codec`] and `connection` do no IO. `procedures` calls the centre, and `replies` builds the
//! answers.

pub mod codec;
mod connection;
mod pending_updates;
mod procedures;
mod replies;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use aucd_access::{Accepted, Access, ListenerConfig, driver::drive};
use aucd_centre::Centre;
use aucd_model::LocationKind;
use futures_util::future::BoxFuture;
use tokio::net::TcpListener;

use crate::{
    connection::Connection,
    procedures::{Procedures, Session},
};

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// A connection that brings nothing for this long is closed.
    pub idle: Duration,
    /// The GMM cause (TS 24.008) that an unknown IMSI gets.
    pub unknown_imsi_cause: u8,
}

/// Serves until the drain has begun and the requests in progress are answered.
pub fn serve(
    listener: TcpListener,
    listener_config: ListenerConfig,
    settings: Settings,
    access: Arc<Access>,
    centre: Arc<Centre>,
) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        let procedures = Arc::new(Procedures::new(centre, settings, &access.metrics));
        let draining = access.draining.clone();
        let handle_connection = move |Accepted { stream, address, caller }| {
            let procedures = procedures.clone();
            let draining = draining.clone();
            async move {
                let Some(caller) = caller else { return };
                let (watcher, events) = procedures
                    .centre
                    .notification()
                    .watch(&[LocationKind::Vlr, LocationKind::Sgsn]);
                let connection = Connection::new(caller.clone(), settings.idle, Instant::now());
                let session = Session { procedures, caller, watcher };
                let reason = drive(stream, connection, &session, events, &draining).await;
                tracing::info!(%address, %reason, "GSUP connection closed");
            }
        };
        access.serve(listener, listener_config, handle_connection).await;
    })
}
