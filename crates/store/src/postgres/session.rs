//! A transaction on a connection of the pool.

use std::{sync::Arc, time::Duration};

use deadpool::managed::Object;
use tokio::time::timeout;

use super::{
    ADMINISTRATORS_LOCK,
    connection::Connection,
    lineage::{self, Witness},
    listener::CHANNEL,
    primary::Connector,
};
use crate::{
    Counter, Error, Lineage, Notice, Result,
    sql::{Row, Value, params},
};

const ROLLBACK_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// After waiting for a lock, it reads the row as the other transaction left it.
    Locking,
    Snapshot,
    /// Each statement commits by itself, so no lock is held while this process could freeze.
    Autocommit,
}

pub(crate) struct Session {
    lease: Lease,
    mode: Mode,
    witness: Arc<Witness>,
}

/// A connection that goes back to the pool only if it is idle and sound.
struct Lease {
    link: Option<Object<Connector>>,
    is_in_transaction: bool,
    /// False during a statement, and after one that failed or was abandoned.
    is_sound: bool,
}

impl Session {
    pub(super) fn new(link: Object<Connector>, mode: Mode, witness: Arc<Witness>) -> Self {
        let lease = Lease { link: Some(link), is_in_transaction: false, is_sound: true };
        Self { lease, mode, witness }
    }

    pub(crate) fn is_snapshot(&self) -> bool {
        self.mode == Mode::Snapshot
    }

    pub(crate) async fn run(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        Ok(self.run_together(&[(sql, values)]).await?.pop().unwrap_or_default())
    }

    /// The rows of `sql`, and the lineage as it was once they had been read.
    pub(crate) async fn run_with_lineage(
        &mut self,
        sql: &str,
        values: Vec<Value>,
    ) -> Result<(Vec<Row>, Lineage)> {
        let witnessed = self.witness.heartbeat();
        let mut results = self.run_together(&[(sql, values), (lineage::SELECT, params![])]).await?;
        let lineage = lineage::read(&results.pop().unwrap_or_default(), witnessed)?;
        Ok((results.pop().unwrap_or_default(), lineage))
    }

    pub(crate) async fn lineage(&mut self) -> Result<Lineage> {
        let witnessed = self.witness.heartbeat();
        lineage::read(&self.run(lineage::SELECT, params![]).await?, witnessed)
    }

    /// What to write as `store_state.home`, in this transaction.
    pub(crate) async fn home(&mut self) -> Result<String> {
        let rows = self.run(&format!("SELECT {} AS home", lineage::HOME), params![]).await?;
        rows.first().map_or(Ok(String::new()), |row| row.get("home"))
    }

    pub(crate) fn witnessed(&self) -> crate::Time {
        self.witness.heartbeat()
    }

    pub(crate) async fn exclude_administrators(&mut self) -> Result<()> {
        self.run("SELECT pg_advisory_xact_lock($1)", params![ADMINISTRATORS_LOCK]).await.map(drop)
    }

    pub(crate) async fn commit(mut self, moved: Vec<Counter>, notices: &[Notice]) -> Result<()> {
        let mut statements = Vec::new();
        if !moved.is_empty() {
            statements.push(update_counters(moved));
        }
        if !notices.is_empty() {
            let lines: Vec<_> = notices.iter().map(Notice::encode).collect();
            let sql = "SELECT pg_notify($1, line) FROM unnest(string_to_array($2, E'\\n')) AS line";
            statements.push((sql, params![CHANNEL, lines.join("\n")]));
        }
        statements.push(("COMMIT", params![]));
        self.run_together(&statements).await?;
        self.lease.is_in_transaction = false;
        Ok(())
    }

    /// Runs the statements in order and in one round trip, after `BEGIN` if that is still due. It
    /// fails if any does: a `COMMIT` after an error rolls back, and itself reports success.
    async fn run_together(&mut self, statements: &[(&str, Vec<Value>)]) -> Result<Vec<Vec<Row>>> {
        let begin = match self.mode {
            _ if self.lease.is_in_transaction => None,
            Mode::Locking => Some("BEGIN ISOLATION LEVEL READ COMMITTED"),
            Mode::Snapshot => Some("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"),
            Mode::Autocommit => None,
        };
        self.lease.is_in_transaction |= begin.is_some();
        let begin = begin.map(|sql| (sql, params![]));
        let connection = self.lease.start()?;
        let mut prepared = Vec::new();
        for (sql, values) in begin.iter().chain(statements) {
            prepared.push((connection.prepare(sql, values).await?, values));
        }
        let sent = prepared.iter().map(|(statement, values)| connection.execute(statement, values));
        let results = futures_util::future::try_join_all(sent).await?;
        self.lease.is_sound = true;
        Ok(results)
    }
}

/// A row is updated once, to the last value that it was given.
fn update_counters(mut moved: Vec<Counter>) -> (&'static str, Vec<Value>) {
    moved.reverse();
    moved.sort_by_key(Counter::imsi);
    moved.dedup_by_key(|counter| counter.imsi);
    let imsis: Vec<_> = moved.iter().map(|counter| counter.imsi.to_key()).collect();
    let values: Vec<_> = moved.iter().map(|counter| counter.value.pack()).collect();
    let sql = "UPDATE subscribers SET counter = moved.counter
        FROM unnest($1, $2) AS moved (imsi, counter)
        WHERE subscribers.imsi = moved.imsi";
    (sql, params![imsis, values])
}

impl Lease {
    /// The connection, which counts as unsound until its user says otherwise.
    fn start(&mut self) -> Result<&mut Connection> {
        let was_sound = std::mem::replace(&mut self.is_sound, false);
        let link = self.link.as_mut().filter(|_| was_sound);
        Ok(&mut link.ok_or_else(|| Error::Unavailable("the transaction failed".into()))?.connection)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(link) = self.link.take() else { return };
        match tokio::runtime::Handle::try_current() {
            _ if self.is_sound && !self.is_in_transaction => {}
            Ok(runtime) if self.is_sound => drop(runtime.spawn(async move {
                let rollback = link.connection.client.batch_execute("ROLLBACK");
                if !matches!(timeout(ROLLBACK_PATIENCE, rollback).await, Ok(Ok(()))) {
                    discard(link);
                }
            })),
            _ => discard(link),
        }
    }
}

/// The idle connections go too. If this one fell silent, each would cost another deadline.
fn discard(link: Object<Connector>) {
    if let Some(pool) = Object::pool(&link) {
        let idle = pool.retain(|_, _| false).removed;
        for backend in idle.iter().map(|link| link.backend).chain([link.backend]) {
            pool.manager().0.abandon(backend);
        }
    }
    drop(Object::take(link));
}
