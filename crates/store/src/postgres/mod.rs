//! Postgres: any number of replicas, kept apart by row locks.

mod connection;
#[path = "restore_check.rs"]
mod lineage;
mod listener;
#[path = "libpq/options.rs"]
mod options;
mod primary;
mod schema;
#[path = "transaction.rs"]
mod session;
mod statements;
#[path = "libpq/tls.rs"]
mod tls;
#[path = "libpq/url.rs"]
mod url;

use std::{
    error::Error as _,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use async_trait::async_trait;
use aucd_model::Time;
use deadpool::managed::{Pool, PoolError};
use tokio::{sync::broadcast, task::JoinSet};

pub use self::options::Options;
use self::{
    lineage::Witness,
    listener::UNSIGNED,
    primary::{Connector, Primary},
    session::{Mode, Session},
};
use crate::{
    Error, OpenMode, ReceivedNotice, Result,
    database::{self, Session as _},
    sql::params,
};

/// While one batch waits for the disk, the next does its reading.
const CONCURRENCY: usize = 2;
const CONNECTIONS: usize = 8;
/// "aucd" in ASCII.
const ADMINISTRATORS_LOCK: i64 = 0x6175_6364;

pub(crate) struct Postgres {
    pool: Pool<Connector>,
    witness: Arc<Witness>,
    /// They end when this is dropped.
    _tasks: JoinSet<()>,
    signs_notices: AtomicBool,
}

impl Postgres {
    pub(crate) async fn open(
        options: &Options,
        mode: OpenMode,
        notices: broadcast::Sender<ReceivedNotice>,
    ) -> Result<Self> {
        let primary = Arc::new(Primary::new(options));
        schema::prepare(&mut primary.connect().await?.connection, mode).await?;
        let witness = Arc::new(Witness::new());
        let mut tasks = JoinSet::new();
        if mode == OpenMode::Daemon {
            let mut link = listener::listen(&primary).await?;
            link.connection.query(lineage::PRUNE, &[Time::now().into()]).await?;
            tasks.spawn(listener::relay(link, primary.clone(), witness.id, notices));
            tasks.spawn(primary.clone().look_for_a_newer());
        }
        let pool = Pool::builder(Connector(primary)).max_size(CONNECTIONS).build();
        let pool = pool.map_err(|why| Error::Refused(why.to_string()))?;
        Ok(Self { pool, witness, _tasks: tasks, signs_notices: AtomicBool::new(false) })
    }

    async fn session(&self, mode: Mode) -> Result<Session> {
        let link = self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => Error::Unavailable(other.to_string()),
        })?;
        let signature =
            if self.signs_notices.load(Ordering::Relaxed) { self.witness.id } else { UNSIGNED };
        Ok(Session::new(link, mode, self.witness.clone(), signature))
    }
}

#[async_trait]
impl database::Database for Postgres {
    async fn begin(&self) -> Result<Box<dyn database::Session>> {
        Ok(Box::new(self.session(Mode::Locking).await?))
    }

    async fn snapshot(&self) -> Result<Box<dyn database::Session>> {
        Ok(Box::new(self.session(Mode::Snapshot).await?))
    }

    async fn probe(&self, wrapping: Option<i64>) -> Result<()> {
        let mut session = self.session(Mode::Autocommit).await?;
        let values = params![self.witness.id, self.witness.heartbeat(), Time::now(), wrapping];
        let rows = session.write(lineage::HEARTBEAT, values).await?;
        if let Some(row) = rows.first() {
            self.witness.note(Time(row.get("time")?));
        }
        Ok(())
    }

    async fn close(&self) {
        self.pool.close();
    }

    /// Other replicas change the rows too.
    async fn cache(&self, _: usize) -> Result<()> {
        Ok(())
    }

    /// Old versions of rows are beyond the reach of a client.
    async fn wipe_free_space(&self) -> Result<()> {
        Ok(())
    }

    fn sign_notices(&self) {
        self.signs_notices.store(true, Ordering::Relaxed);
    }

    fn concurrency(&self) -> usize {
        CONCURRENCY
    }

    fn is_exclusive(&self) -> bool {
        false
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
