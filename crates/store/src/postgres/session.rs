//! A transaction on a connection of the pool.

use std::{fmt::Write, sync::Arc, time::Duration};

use async_trait::async_trait;
use aucd_aka::Imsi;
use aucd_model::Time;
use deadpool::managed::Object;
use tokio::time::timeout;

use super::{
    ADMINISTRATORS_LOCK,
    connection::Connection,
    lineage::{self, Witness},
    listener::{CHANNEL, payload},
    primary::Connector,
};
use crate::{
    Card, Counter, CounterValue, Error, Lineage, Notice, Result,
    database::{self, Dialect},
    sql::{Row, Value, params},
};

/// A counter's cell is its packed value.
const DIALECT: Dialect = Dialect {
    counter: "counter_value",
    among: "= ANY($1)",
    list: "unnest($1) AS list (value)",
    locking: "FOR NO KEY UPDATE",
    position: "strpos",
    mark: |sql, number| _ = write!(sql, "${number}"),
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

pub(super) struct Session {
    lease: Lease,
    mode: Mode,
    witness: Arc<Witness>,
    /// Of its notices.
    signature: i64,
    moved: Vec<Counter>,
}

/// A connection that goes back to the pool only if it is idle and sound.
struct Lease {
    link: Option<Object<Connector>>,
    is_in_transaction: bool,
    /// False during a statement, and after one that failed or was abandoned.
    is_sound: bool,
}

impl Session {
    pub(super) fn new(
        link: Object<Connector>,
        mode: Mode,
        witness: Arc<Witness>,
        signature: i64,
    ) -> Self {
        let lease = Lease { link: Some(link), is_in_transaction: false, is_sound: true };
        Self { lease, mode, witness, signature, moved: Vec::new() }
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

#[async_trait]
impl database::Session for Session {
    fn dialect(&self) -> Dialect {
        match self.mode {
            Mode::Locking => DIALECT,
            Mode::Snapshot | Mode::Autocommit => Dialect { locking: "", ..DIALECT },
        }
    }

    async fn read(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        Ok(self.run_together(&[(sql, values)]).await?.pop().unwrap_or_default())
    }

    async fn write(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        self.read(sql, values).await
    }

    async fn exclude_administrators(&mut self) -> Result<()> {
        self.read("SELECT pg_advisory_xact_lock($1)", params![ADMINISTRATORS_LOCK]).await.map(drop)
    }

    async fn cards(&mut self, imsis: &[Imsi]) -> Result<(Vec<Card>, Lineage)> {
        let sql = format!(
            "SELECT imsi, counter_value, algorithm, profile, barred, amf, sealed
            FROM subscribers WHERE imsi = ANY($1) ORDER BY imsi {}",
            self.dialect().locking
        );
        let witnessed = self.witness.heartbeat();
        let statements =
            [(sql.as_str(), params![imsis]), (lineage::SELECT, params![self.witness.id])];
        let mut results = self.run_together(&statements).await?;
        let lineage = lineage::read(&results.pop().unwrap_or_default(), witnessed)?;
        let card = |row: &Row| {
            let cell = row.get("counter_value")?;
            Card::from_row(
                row,
                Counter { imsi: row.imsi()?, cell, value: CounterValue::unpack(cell)? },
            )
        };
        let cards = results.pop().unwrap_or_default().iter().map(card).collect::<Result<_>>()?;
        Ok((cards, lineage))
    }

    async fn lineage(&mut self) -> Result<Lineage> {
        let witnessed = self.witness.heartbeat();
        lineage::read(&self.read(lineage::SELECT, params![self.witness.id]).await?, witnessed)
    }

    async fn move_in(&mut self) -> Result<String> {
        let heartbeat = self.witness.heartbeat().max(Time::now());
        self.write(lineage::FORGIVE, params![self.witness.id, heartbeat]).await?;
        let rows = self.read(&format!("SELECT {} AS home", lineage::HOME), params![]).await?;
        rows.first().map_or(Ok(String::new()), |row| row.get("home"))
    }

    fn counter_value(&self, cell: i64) -> Result<CounterValue> {
        CounterValue::unpack(cell)
    }

    fn place_counter(&mut self, _: Imsi, value: CounterValue, _: Option<&Counter>) -> i64 {
        value.pack()
    }

    fn move_counter(&mut self, counter: Counter) {
        self.moved.push(counter);
    }

    async fn commit(mut self: Box<Self>, notices: Vec<Notice>) -> Result<()> {
        let mut statements = Vec::new();
        if !self.moved.is_empty() {
            statements.push(update_counters(std::mem::take(&mut self.moved)));
        }
        if !notices.is_empty() {
            let lines: Vec<_> =
                notices.iter().map(|notice| payload(notice, self.signature)).collect();
            statements.push((
                "SELECT pg_notify($1, line) FROM unnest($2) AS line",
                params![CHANNEL, lines],
            ));
        }
        statements.push(("COMMIT", params![]));
        self.run_together(&statements).await?;
        self.lease.is_in_transaction = false;
        Ok(())
    }
}

/// A row is updated once, to the last value that it was given.
fn update_counters(mut moved: Vec<Counter>) -> (&'static str, Vec<Value>) {
    moved.reverse();
    moved.sort_by_key(Counter::imsi);
    moved.dedup_by_key(|counter| counter.imsi);
    let imsis: Vec<_> = moved.iter().map(|counter| counter.imsi.to_key()).collect();
    let values: Vec<_> = moved.iter().map(|counter| counter.value.pack()).collect();
    let sql = "UPDATE subscribers SET counter_value = moved.value
        FROM unnest($1, $2) AS moved (imsi, value)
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
