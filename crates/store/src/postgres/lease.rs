//! A connection that is borrowed from the pool, and goes back only when it is clean.

use std::time::Duration;

use deadpool::managed::Object;
use tokio::{runtime::Handle, time::timeout};

use super::{connection::Connection, primary::Connector};
use crate::{Error, Result, backend::ConnectionState};

const ROLLBACK_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Lease {
    /// `None` only while the lease is being dropped.
    link: Option<Object<Connector>>,
    pub(super) state: ConnectionState,
}

impl Lease {
    pub(super) fn new(link: Object<Connector>) -> Self {
        Self { link: Some(link), state: ConnectionState::Clean }
    }

    /// The connection, whose state is then unknown until the caller sets it.
    pub(super) fn start_statement(&mut self) -> Result<&mut Connection> {
        let before = std::mem::replace(&mut self.state, ConnectionState::OutcomeUnknown);
        match &mut self.link {
            Some(link) if before != ConnectionState::OutcomeUnknown => Ok(&mut link.connection),
            _ => Err(Error::unavailable("the transaction failed")),
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(link) = self.link.take() else { return };
        match (self.state, Handle::try_current()) {
            (ConnectionState::Clean, _) => {}
            (ConnectionState::InTransaction, Ok(runtime)) => drop(runtime.spawn(roll_back(link))),
            _ => discard(link),
        }
    }
}

async fn roll_back(link: Object<Connector>) {
    let rollback = link.connection.script("ROLLBACK");
    if !matches!(timeout(ROLLBACK_TIMEOUT, rollback).await, Ok(Ok(_))) {
        discard(link);
    }
}

/// The pool's idle connections are closed too. If the server has fallen silent, each of them would
/// otherwise cost another request its deadline.
fn discard(link: Object<Connector>) {
    if let Some(pool) = Object::pool(&link) {
        let idle = pool.retain(|_, _| false).removed;
        for tag in idle.iter().chain([&*link]).map(|link| link.connection.tag) {
            pool.manager().0.abandon(tag);
        }
    }
    drop(Object::take(link));
}
