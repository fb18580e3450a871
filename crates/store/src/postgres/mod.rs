//! Postgres: any number of replicas, kept apart by row locks.

mod connection;
mod failure;
mod identity;
mod lease;
mod libpq;
mod listener;
mod pooler;
mod primary;
mod restore_check;
mod schema;
mod statements;
mod transaction;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use aucd_model::Time;
use deadpool::managed::{Pool, PoolError};
use tokio::{sync::broadcast, task::JoinSet};

pub(crate) use self::failure::{describe_failure, failure_kind};
pub use self::libpq::Options;
use self::{
    lease::Lease,
    listener::ANY_REPLICA,
    primary::{Connector, Primary},
    restore_check::OwnHeartbeat,
    transaction::{Mode, PostgresTransaction},
};
use crate::{Error, OpenMode, ReceivedNotice, Result, backend::Statements, sql::params};

/// While one batch waits for the disk, the next does its reading.
pub(crate) const CONCURRENCY: usize = 2;
const MAX_CONNECTIONS: usize = 8;
/// The advisory lock that each administrative transaction holds. Its key is "aucd" in ASCII.
const ADMINISTRATORS_LOCK: i64 = 0x6175_6364;

pub(crate) struct Postgres {
    pool: Pool<Connector>,
    heartbeat: Arc<OwnHeartbeat>,
    /// The background tasks, which end when this is dropped.
    _tasks: JoinSet<()>,
    /// Whether this process makes the HTTP callbacks that its own transactions call for.
    claims_callbacks: AtomicBool,
}

/// Whether the store is of an older format. Unlike opening it, this never migrates it.
pub(crate) async fn is_outdated(options: &Options) -> Result<bool> {
    let mut link = Primary::new(options).connect().await?;
    schema::applied_migrations(&mut link.connection).await?.is_outdated(OpenMode::Shared)
}

impl Postgres {
    pub(crate) async fn open(
        options: &Options,
        mode: OpenMode,
        notices: broadcast::Sender<ReceivedNotice>,
    ) -> Result<Self> {
        let primary = Arc::new(Primary::new(options));
        let mut first = primary.connect().await?;
        if mode == OpenMode::Daemon {
            pooler::require_sessions(&first.connection, &primary.connect_plainly().await?).await?;
        }
        schema::prepare(&mut first.connection, mode).await?;
        drop(first);
        let heartbeat = Arc::new(OwnHeartbeat::new());
        let mut tasks = JoinSet::new();
        if mode == OpenMode::Daemon {
            let mut link = listener::listen(&primary).await?;
            link.connection.query(restore_check::PRUNE, &[Time::now().into()]).await?;
            tasks.spawn(listener::relay(link, primary.clone(), heartbeat.id, notices));
            tasks.spawn(primary.clone().watch_for_failover());
        }
        let pool = Pool::builder(Connector(primary)).max_size(MAX_CONNECTIONS).build();
        let pool = pool.map_err(|why| Error::Refused(why.to_string()))?;
        Ok(Self { pool, heartbeat, _tasks: tasks, claims_callbacks: AtomicBool::new(false) })
    }

    pub(crate) async fn begin(&self) -> Result<PostgresTransaction> {
        self.transaction(Mode::Locking).await
    }

    pub(crate) async fn administer(&self) -> Result<PostgresTransaction> {
        let mut transaction = self.begin().await?;
        transaction.read("SELECT pg_advisory_xact_lock($1)", params![ADMINISTRATORS_LOCK]).await?;
        Ok(transaction)
    }

    pub(crate) async fn snapshot(&self) -> Result<PostgresTransaction> {
        self.transaction(Mode::Snapshot).await
    }

    /// Succeeds if a counter could be committed now. It also shows the other replicas from which
    /// row of `data_keys` this one has its key.
    pub(crate) async fn probe(&self, wrapping: Option<i64>) -> Result<()> {
        let mut transaction = self.transaction(Mode::Autocommit).await?;
        let values = params![
            self.heartbeat.id,
            self.heartbeat.last(),
            Time::now(),
            wrapping,
            self.heartbeat.latest_advance()
        ];
        let rows = transaction.write(restore_check::HEARTBEAT, values).await?;
        if let Some(row) = rows.first() {
            self.heartbeat.set(Time(row.get("time")?), Time(row.get("latest_advance")?));
        }
        Ok(())
    }

    pub(crate) fn claim_callbacks(&self) {
        self.claims_callbacks.store(true, Ordering::Relaxed);
    }

    pub(crate) fn close(&self) {
        self.pool.close();
    }

    async fn transaction(&self, mode: Mode) -> Result<PostgresTransaction> {
        let link = self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => Error::unavailable(other.to_string()),
        })?;
        let is_claimed = self.claims_callbacks.load(Ordering::Relaxed);
        let callback_owner = if is_claimed { self.heartbeat.id } else { ANY_REPLICA };
        Ok(PostgresTransaction::new(Lease::new(link), mode, self.heartbeat.clone(), callback_owner))
    }
}
