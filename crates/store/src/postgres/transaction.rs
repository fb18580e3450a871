//! A transaction on a connection of the pool.

use std::{
    collections::HashMap,
    fmt::Write,
    sync::{Arc, LazyLock},
};

use async_trait::async_trait;
use aucd_aka::Imsi;
use aucd_model::Time;

use super::{
    lease::Lease,
    listener::{CHANNEL, payload},
    restore_check::{self, OwnHeartbeat},
    statements,
};
use crate::{
    Card, CardRequest, Counter, CounterValue, Notice, RestoreCheck, Result, StoredSubscriber,
    backend::{ConnectionState, Counters, RestoreDetection, Statements, Subscribers, Transaction},
    sql::{Dialect, Row, Value, params},
    tables::{LocationChange, SUBSCRIBER_COLUMNS, add_locations, select_pending_cancellations},
};

const DIALECT: Dialect = Dialect {
    counter: "counter_value",
    among: "= ANY($1)",
    list: "unnest($1) AS list (value)",
    locking: "FOR NO KEY UPDATE",
    position: "strpos",
    push_placeholder: |sql, number| _ = write!(sql, "${number}"),
};

static NOTIFY: LazyLock<String> =
    LazyLock::new(|| format!("SELECT pg_notify({CHANNEL}, line) FROM unnest($1) AS line"));

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// Rows are locked as they are read. After waiting for a lock, a read gives the row as the
    /// other transaction left it.
    Locking,
    Snapshot,
    /// Each statement commits by itself, so no lock is held while this process could freeze.
    Autocommit,
}

pub(crate) struct PostgresTransaction {
    lease: Lease,
    mode: Mode,
    heartbeat: Arc<OwnHeartbeat>,
    /// The id of the process that makes the HTTP callbacks for this transaction's notices.
    callback_owner: i64,
    /// What the counters must be at the commit. Of several values for one IMSI, the last counts.
    final_counters: Vec<Counter>,
    /// The values that [`statements::lock_cards`] has written as its forecast.
    forecasts: HashMap<Imsi, i64>,
}

impl PostgresTransaction {
    pub(super) fn new(
        lease: Lease,
        mode: Mode,
        heartbeat: Arc<OwnHeartbeat>,
        callback_owner: i64,
    ) -> Self {
        let (final_counters, forecasts) = Default::default();
        Self { lease, mode, heartbeat, callback_owner, final_counters, forecasts }
    }

    /// Runs the statements in order and in one round trip, after `BEGIN` if that is still due. It
    /// fails if any does, because a `COMMIT` after an error rolls back and yet reports success.
    async fn pipeline(&mut self, statements: &[(&str, Vec<Value>)]) -> Result<Vec<Vec<Row>>> {
        let before = self.lease.state;
        let begin = match self.mode {
            _ if before != ConnectionState::Clean => None,
            Mode::Locking => Some("BEGIN ISOLATION LEVEL READ COMMITTED"),
            Mode::Snapshot => Some("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"),
            Mode::Autocommit => None,
        };
        let after = if begin.is_some() { ConnectionState::InTransaction } else { before };
        let begin = begin.map(|sql| (sql, params![]));
        let connection = self.lease.start_statement()?;
        let mut prepared = Vec::new();
        for (sql, values) in begin.iter().chain(statements) {
            prepared.push((connection.prepare(sql, values).await?, values));
        }
        let sent = prepared.iter().map(|(statement, values)| connection.execute(statement, values));
        let results = futures_util::future::try_join_all(sent).await?;
        self.lease.state = after;
        Ok(results)
    }

    /// The counters whose rows do not hold their final value yet, in order of IMSI and each once.
    fn take_unwritten_counters(&mut self) -> Vec<Counter> {
        let mut counters = std::mem::take(&mut self.final_counters);
        counters.reverse();
        counters.sort_by_key(Counter::imsi);
        counters.dedup_by_key(|counter| counter.imsi);
        counters.retain(|counter| self.forecasts.get(&counter.imsi) != Some(&counter.value.pack()));
        counters
    }
}

#[async_trait]
impl Statements for PostgresTransaction {
    fn dialect(&self) -> Dialect {
        match self.mode {
            Mode::Locking => DIALECT,
            Mode::Snapshot | Mode::Autocommit => Dialect { locking: "", ..DIALECT },
        }
    }

    async fn read(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        Ok(self.pipeline(&[(sql, values)]).await?.pop().unwrap_or_default())
    }

    async fn write(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        self.read(sql, values).await
    }
}

#[async_trait]
impl Subscribers for PostgresTransaction {
    async fn cards(&mut self, requests: &[CardRequest]) -> Result<(Vec<Card>, RestoreCheck)> {
        let last_heartbeat = self.heartbeat.last();
        let statements =
            [statements::lock_cards(requests), (restore_check::SELECT, params![self.heartbeat.id])];
        let mut results = self.pipeline(&statements).await?;
        let check = restore_check::read(
            &results.pop().unwrap_or_default(),
            last_heartbeat,
            self.heartbeat.latest_advance(),
        )?;
        let mut cards = Vec::new();
        for row in results.pop().unwrap_or_default() {
            let card = card(&row, "replaced_value")?;
            // Unless the caller changes this counter, the commit undoes the forecast.
            self.final_counters.push(card.counter);
            self.forecasts.insert(card.counter.imsi, row.get("counter_value")?);
            cards.push(card);
        }
        cards.sort_by_key(|card| card.counter.imsi);
        Ok((cards, check))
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
        let mut results = self.pipeline(&statements).await?;
        let locations = results.pop().unwrap_or_default();
        let rows = results.pop().unwrap_or_default();
        let stored = |row| StoredSubscriber::new(card(row, "counter_value")?, row);
        let mut subscribers = rows.iter().map(stored).collect::<Result<Vec<_>>>()?;
        add_locations(&locations, &mut subscribers)?;
        Ok(subscribers)
    }

    async fn change_locations(&mut self, changes: &[LocationChange<'_>]) -> Result<()> {
        if !changes.is_empty() {
            self.pipeline(&statements::change_locations(changes)).await?;
        }
        Ok(())
    }

    async fn pending_cancellations(&mut self, imsis: &[Imsi]) -> Result<Vec<Row>> {
        self.read(&select_pending_cancellations(DIALECT), params![imsis]).await
    }
}

impl Counters for PostgresTransaction {
    fn counter_value(&self, cell: i64) -> Result<CounterValue> {
        CounterValue::unpack(cell)
    }

    fn allocate_counter(&mut self, _: Imsi, value: CounterValue, _: Option<&Counter>) -> i64 {
        value.pack()
    }

    fn update_counter(&mut self, counter: Counter) {
        self.final_counters.push(counter);
    }
}

#[async_trait]
impl RestoreDetection for PostgresTransaction {
    async fn check_for_restore(&mut self) -> Result<RestoreCheck> {
        let last_heartbeat = self.heartbeat.last();
        let rows = self.read(restore_check::SELECT, params![self.heartbeat.id]).await?;
        restore_check::read(&rows, last_heartbeat, self.heartbeat.latest_advance())
    }

    async fn clear_restore(&mut self) -> Result<()> {
        let time = self.heartbeat.last().max(Time::now());
        self.write(restore_check::RESET_OWN_HEARTBEAT, params![self.heartbeat.id, time]).await?;
        let record_home = format!("UPDATE store_state SET home = {}", restore_check::HOME);
        self.write(&record_home, params![]).await.map(drop)
    }
}

#[async_trait]
impl Transaction for PostgresTransaction {
    async fn commit(mut self: Box<Self>, notices: Vec<Notice>) -> Result<()> {
        let mut statements = Vec::new();
        let counters = self.take_unwritten_counters();
        if !counters.is_empty() {
            statements.push(statements::update_counters(&counters));
        }
        if !notices.is_empty() {
            let lines: Vec<_> =
                notices.iter().map(|notice| payload(notice, self.callback_owner)).collect();
            statements.push((NOTIFY.as_str(), params![lines]));
        }
        statements.push(("COMMIT", params![]));
        self.pipeline(&statements).await?;
        self.lease.state = ConnectionState::Clean;
        Ok(())
    }
}

fn card(row: &Row, counter_column: &str) -> Result<Card> {
    let cell = row.get(counter_column)?;
    Card::from_row(row, Counter { imsi: row.imsi()?, cell, value: CounterValue::unpack(cell)? })
}
