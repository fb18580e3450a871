//! Postgres: any number of replicas, kept apart by row locks.

mod connection;
mod lineage;
mod listener;
mod options;
mod primary;
mod schema;
mod session;
mod tls;
mod url;

use std::{error::Error as _, sync::Arc};

use deadpool::managed::{Pool, PoolError};
use tokio::{sync::broadcast, task::JoinHandle};

pub use self::options::Options;
pub(crate) use self::session::Session;
use self::{
    lineage::Witness,
    primary::{Connector, Primary},
    session::Mode,
};
use crate::{Access, Error, Notice, Result, Time, sql::params};

/// While one batch waits for the disk, the next does its reading.
pub(crate) const CONCURRENCY: usize = 2;
const CONNECTIONS: usize = 8;
/// "aucd" in ASCII.
const ADMINISTRATORS_LOCK: i64 = 0x6175_6364;

/// A real commit, which waits for the standby, and needs the same rights and table lock as one of
/// counters. It leaves the heartbeat alone where that has gone back, since that is the evidence.
const HEARTBEAT: &str = "
    WITH counters AS (UPDATE subscribers SET counter = counter WHERE false)
    UPDATE heartbeat SET time = greatest(time + 1, $1) WHERE time >= $2 RETURNING time";

pub(crate) struct Postgres {
    pool: Pool<Connector>,
    witness: Arc<Witness>,
    listener: Option<JoinHandle<()>>,
}

impl Postgres {
    pub(crate) async fn open(
        options: &Options,
        access: Access,
        notices: broadcast::Sender<Notice>,
    ) -> Result<Self> {
        let primary = Arc::new(Primary::new(options));
        schema::prepare(&mut primary.connect().await?.connection, access).await?;
        let mut listener = None;
        if access == Access::Daemon {
            let link = listener::listen(&primary).await?;
            listener = Some(tokio::spawn(listener::relay(link, primary.clone(), notices)));
        }
        let pool = Pool::builder(Connector(primary)).max_size(CONNECTIONS).build();
        let pool = pool.map_err(|why| Error::Refused(why.to_string()))?;
        Ok(Self { pool, witness: Arc::default(), listener })
    }

    pub(crate) async fn begin(&self) -> Result<Session> {
        self.session(Mode::Locking).await
    }

    pub(crate) async fn snapshot(&self) -> Result<Session> {
        self.session(Mode::Snapshot).await
    }

    pub(crate) async fn probe(&self) -> Result<()> {
        let mut session = self.session(Mode::Autocommit).await?;
        let rows = session.run(HEARTBEAT, params![Time::now(), self.witness.heartbeat()]).await?;
        if let Some(row) = rows.first() {
            self.witness.note(Time(row.get("time")?));
        }
        Ok(())
    }

    pub(crate) fn close(&self) {
        self.pool.close();
    }

    async fn session(&self, mode: Mode) -> Result<Session> {
        let link = self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => Error::Unavailable(other.to_string()),
        })?;
        Ok(Session::new(link, mode, self.witness.clone()))
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.listener.iter().for_each(JoinHandle::abort);
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Unavailable(match (error.as_db_error(), error.source()) {
            // Only the primary message: Postgres puts the values of a row in the detail.
            (Some(refusal), _) => refusal.message().into(),
            (None, Some(cause)) => format!("{error}: {cause}"),
            (None, None) => error.to_string(),
        })
    }
}
