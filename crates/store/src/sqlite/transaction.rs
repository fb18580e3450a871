//! A transaction, which has the one connection to itself.

use std::sync::Arc;

use async_trait::async_trait;
use aucd_aka::Imsi;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{
    cache::PackedRow,
    commit::CommitWait,
    journal::Entry,
    restore_check,
    state::{CachedAnswers, DiskHealth, State},
};
use crate::{
    Counter, CounterValue, Error, RestoreCheck, Result,
    backend::{ConnectionState, Counters, RestoreDetection, Statements},
    sql::{Dialect, Row, Value, params, scalar},
};

pub(super) const DIALECT: Dialect = Dialect {
    counter: "counter",
    among: "IN (SELECT value FROM json_each($1))",
    list: "json_each($1)",
    locking: "",
    position: "instr",
    // SQLite looks each numbered parameter up in a list, which takes quadratic time.
    push_placeholder: |sql, _| sql.push('?'),
};

pub(crate) struct SqliteTransaction {
    pub(super) state: OwnedMutexGuard<State>,
    pub(super) commit_wait: CommitWait,
    /// How many counters this transaction adds to the end of the array.
    new_counters: i64,
    /// The counters that the commit will append to their journal.
    pub(super) changed_counters: Vec<Counter>,
    /// The locations that the commit will append to their journal.
    pub(super) changed_locations: Vec<Entry>,
    /// The subscribers that were read before BEGIN and may be written back, by the key of their
    /// IMSI.
    pub(super) rows_read: Vec<(i64, PackedRow)>,
}

impl SqliteTransaction {
    /// No other process changes subscribers or counters, so holding the connection is isolation
    /// enough. SQLite's own BEGIN is put off until the first write.
    pub(super) async fn begin(state: Arc<Mutex<State>>) -> Result<Self> {
        let mut state = state.lock_owned().await;
        if state.connection_state != ConnectionState::Clean {
            state.recover().await?;
        }
        Ok(Self {
            state,
            commit_wait: CommitWait::Sleep,
            new_counters: 0,
            changed_counters: Vec::new(),
            changed_locations: Vec::new(),
            rows_read: Vec::new(),
        })
    }

    /// Whether all that this transaction reads now is committed, since it has sent no BEGIN.
    pub(super) fn sees_only_commits(&self) -> bool {
        self.state.connection_state == ConnectionState::Clean
    }

    /// Must be called before each use of the connection, and [`Self::finish_statement`] after it.
    /// Returns the state that the connection was in.
    pub(super) fn start_statement(&mut self) -> Result<ConnectionState> {
        match std::mem::replace(&mut self.state.connection_state, ConnectionState::OutcomeUnknown) {
            // SQLite may have rolled back, and later statements would then commit one by one.
            ConnectionState::OutcomeUnknown => Err(Error::unavailable("the transaction failed")),
            known => Ok(known),
        }
    }

    pub(super) fn finish_statement<T>(
        &mut self,
        outcome: Result<T>,
        on_success: ConnectionState,
    ) -> Result<T> {
        self.state.cache.evict_changed();
        match outcome {
            Ok(_) => self.state.connection_state = on_success,
            Err(_) => self.state.disk = DiskHealth::Suspect,
        }
        outcome
    }

    /// Runs a statement that neither starts nor ends a transaction.
    pub(super) async fn run(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        let before = self.start_statement()?;
        let outcome = self.state.connection.query(sql, values).await;
        self.finish_statement(outcome, before)
    }

    /// Runs a statement whose success leaves the connection in the state `after`.
    pub(super) async fn transition(
        &mut self,
        sql: &str,
        values: Vec<Value>,
        after: ConnectionState,
    ) -> Result<Vec<Row>> {
        self.start_statement()?;
        let outcome = self.state.connection.query(sql, values).await;
        self.finish_statement(outcome, after)
    }

    /// Runs statements that may change the connection's settings, and then restores the settings.
    pub(super) async fn script(&mut self, sql: &'static str) -> Result<Vec<Row>> {
        let before = self.start_statement()?;
        let outcome = self.state.connection.script(sql).await;
        let restored = self.state.connection.apply_settings().await;
        self.finish_statement(outcome.and_then(|rows| restored.map(|()| rows)), before)
    }

    pub(super) async fn start_reading(&mut self) -> Result<()> {
        self.start("BEGIN").await
    }

    pub(super) async fn start_writing(&mut self) -> Result<()> {
        if self.state.connection_state == ConnectionState::InTransaction {
            return Ok(());
        }
        self.start("BEGIN IMMEDIATE").await
    }

    async fn start(&mut self, begin: &str) -> Result<()> {
        self.state.cached_answers = CachedAnswers::default();
        let sql = format!("{begin}; SELECT data_version AS n FROM pragma_data_version");
        let version =
            scalar(&self.transition(&sql, params![], ConnectionState::InTransaction).await?)?;
        // No other program is meant to change subscribers, but if one does, its change takes effect.
        let mut checked = Ok(());
        if self.state.data_version.is_some_and(|known| known != version) {
            checked = self.check_rows_read().await;
            self.state.cache.clear();
        }
        self.state.data_version = Some(version);
        checked
    }

    /// `end` is COMMIT or ROLLBACK.
    pub(super) async fn end(&mut self, end: &str) -> Result<()> {
        self.transition(end, params![], ConnectionState::Clean).await.map(drop)
    }
}

#[async_trait]
impl Statements for SqliteTransaction {
    fn dialect(&self) -> Dialect {
        DIALECT
    }

    async fn read(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        self.run(sql, values).await
    }

    async fn write(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        self.start_writing().await?;
        self.run(sql, values).await
    }
}

impl Counters for SqliteTransaction {
    fn counter_value(&self, cell: i64) -> Result<CounterValue> {
        let value = u32::try_from(cell).ok().and_then(|index| self.state.counters.get(index));
        let missing = || Error::Damaged(format!("counter {cell} is missing"));
        CounterValue::unpack(value.ok_or_else(missing)?)
    }

    fn allocate_counter(
        &mut self,
        imsi: Imsi,
        value: CounterValue,
        retired: Option<&Counter>,
    ) -> i64 {
        let cell = match retired {
            Some(retired) => retired.cell,
            None => {
                let next = self.state.counters.length() as i64 + self.new_counters;
                self.new_counters += 1;
                next
            }
        };
        self.changed_counters.push(Counter { imsi, cell, value });
        cell
    }

    fn update_counter(&mut self, counter: Counter) {
        self.changed_counters.push(counter);
    }
}

#[async_trait]
impl RestoreDetection for SqliteTransaction {
    async fn check_for_restore(&mut self) -> Result<RestoreCheck> {
        if let Some(check) = self.state.cached_answers.restore_check {
            return Ok(check);
        }
        let check = restore_check::read(&self.run(restore_check::SELECT, params![]).await?)?;
        if self.state.ownership.is_some() && self.sees_only_commits() {
            self.state.cached_answers.restore_check = Some(check);
        }
        Ok(check)
    }

    async fn clear_restore(&mut self) -> Result<()> {
        self.write("UPDATE store_state SET home = ''", params![]).await.map(drop)
    }
}
