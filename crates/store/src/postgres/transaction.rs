//! A transaction on a connection of the pool.

use std::{collections::HashMap, fmt::Write, sync::Arc, time::Duration};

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
    statements,
};
use crate::{
    Card, CardRequest, Counter, CounterValue, Error, Notice, RestoreCheck, Result,
    StoredSubscriber,
    database::{self, Dialect},
    sql::{Row, Value, params},
    tables::{LocationChange, SUBSCRIBER_COLUMNS, add_locations},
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
    /// What the counters must be at the commit. Of several for one IMSI, the last counts.
    moved: Vec<Counter>,
    /// The cells that forecasts have written.
    written: HashMap<Imsi, i64>,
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
        Self { lease, mode, witness, signature, moved: Vec::new(), written: HashMap::new() }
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

    async fn cards(&mut self, requests: &[CardRequest]) -> Result<(Vec<Card>, RestoreCheck)> {
        let witnessed = self.witness.heartbeat();
        let statements =
            [statements::take_cards(requests), (lineage::SELECT, params![self.witness.id])];
        let mut results = self.run_together(&statements).await?;
        let lineage = lineage::read(&results.pop().unwrap_or_default(), witnessed)?;
        let mut cards = Vec::new();
        for row in results.pop().unwrap_or_default() {
            let card = card(&row, "replaced_value")?;
            // Unless the transaction moves it, the commit puts it back.
            self.moved.push(card.counter);
            self.written.insert(card.counter.imsi, row.get("counter_value")?);
            cards.push(card);
        }
        cards.sort_by_key(|card| card.counter.imsi);
        Ok((cards, lineage))
    }

    async fn subscribers(&mut self, imsis: &[Imsi]) -> Result<Vec<StoredSubscriber>> {
        let sql = format!(
            "SELECT imsi, counter_value, {SUBSCRIBER_COLUMNS} FROM subscribers
            WHERE imsi = ANY($1) ORDER BY imsi {}",
            self.dialect().locking
        );
        let locations =
            "SELECT imsi, kind, node, contact, time FROM locations WHERE imsi = ANY($1)";
        let statements = [(sql.as_str(), params![imsis]), (locations, params![imsis])];
        let mut results = self.run_together(&statements).await?;
        let locations = results.pop().unwrap_or_default();
        let rows = results.pop().unwrap_or_default();
        let stored = |row| StoredSubscriber::new(card(row, "counter_value")?, row);
        let mut subscribers = rows.iter().map(stored).collect::<Result<Vec<_>>>()?;
        add_locations(&locations, &mut subscribers)?;
        Ok(subscribers)
    }

    async fn change_locations(&mut self, changes: &[LocationChange<'_>]) -> Result<()> {
        if !changes.is_empty() {
            self.run_together(&statements::change_locations(changes)).await?;
        }
        Ok(())
    }

    async fn may_have_withdrawals(&mut self) -> Result<bool> {
        Ok(true)
    }

    async fn check_for_restore(&mut self) -> Result<RestoreCheck> {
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
        let mut moved = std::mem::take(&mut self.moved);
        moved.reverse();
        moved.sort_by_key(Counter::imsi);
        moved.dedup_by_key(|counter| counter.imsi);
        moved.retain(|counter| self.written.get(&counter.imsi) != Some(&counter.value.pack()));
        if !moved.is_empty() {
            statements.push(statements::update_counters(&moved));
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

fn card(row: &Row, counter_column: &str) -> Result<Card> {
    let cell = row.get(counter_column)?;
    Card::from_row(row, Counter { imsi: row.imsi()?, cell, value: CounterValue::unpack(cell)? })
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
