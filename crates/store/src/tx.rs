//! A transaction on either database. Each table adds its own methods.

use aucd_aka::Imsi;
use aucd_model::Cancellation;

use crate::{
    Counter, CounterValue, Notice, RestoreCheck, Result,
    backend::Transaction,
    sql::{Dialect, MultiRow, Row, Statement, Value},
    tables::CensusChanges,
};

/// Nothing that is done here takes effect until [`Tx::commit`].
pub struct Tx {
    pub(crate) backend: Box<dyn Transaction>,
    pub(crate) census: CensusChanges,
    /// The cancellations that the commit will store, to be sent to nodes.
    pub(crate) cancellations: Vec<Cancellation>,
    /// The subscribers whose changes the commit will announce to SDM subscriptions.
    pub(crate) changed: Vec<Imsi>,
    notices: Vec<Notice>,
}

impl Tx {
    pub(crate) fn new(backend: impl Transaction + 'static) -> Self {
        Self {
            backend: Box::new(backend),
            census: CensusChanges::default(),
            cancellations: Vec::new(),
            changed: Vec::new(),
            notices: Vec::new(),
        }
    }

    /// Reading the subscriber again in this transaction still gives the old value.
    pub fn set_counter(&mut self, counter: &mut Counter, value: CounterValue) {
        if counter.value != value {
            counter.value = value;
            self.backend.update_counter(*counter);
        }
    }

    pub async fn check_for_restore(&mut self) -> Result<RestoreCheck> {
        self.backend.check_for_restore().await
    }

    /// Sends a notice to every replica, this one too, if the transaction commits.
    pub fn announce(&mut self, notice: Notice) {
        if notice != Notice::Catalogue || !self.changes_catalogue() {
            self.notices.push(notice);
        }
    }

    pub fn changes_catalogue(&self) -> bool {
        self.notices.contains(&Notice::Catalogue)
    }

    /// When this succeeds, everything is on disk.
    pub async fn commit(mut self) -> Result<()> {
        self.write_census().await?;
        self.write_cancellations().await?;
        self.announce_to_sdm_subscriptions().await?;
        self.backend.commit(self.notices).await
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.backend.dialect()
    }

    /// The counter of a row that has the columns `imsi` and `cell`.
    pub(crate) fn counter(&self, row: &Row) -> Result<Counter> {
        let cell = row.get("cell")?;
        Ok(Counter { imsi: row.imsi()?, cell, value: self.backend.counter_value(cell)? })
    }

    pub(crate) async fn read(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        self.backend.read(sql, values).await
    }

    pub(crate) async fn write(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        self.backend.write(sql, values).await
    }

    /// `INSERT INTO table (columns) VALUES (..), (..) tail`, with the rows one after another.
    pub(crate) async fn insert_rows(
        &mut self,
        table: &str,
        columns: &str,
        tail: &str,
        values: Vec<Value>,
    ) -> Result<()> {
        let head = format!("INSERT INTO {table} ({columns}) VALUES");
        self.write_rows(MultiRow { head: &head, width: columns.split(',').count(), tail }, values)
            .await
    }

    /// `values` holds the rows one after another.
    pub(crate) async fn write_rows(
        &mut self,
        rows: MultiRow<'_>,
        values: Vec<Value>,
    ) -> Result<()> {
        for Statement { sql, values } in rows.statements(self.dialect(), values) {
            self.write(&sql, values).await?;
        }
        Ok(())
    }
}
