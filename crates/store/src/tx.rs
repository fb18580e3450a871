//! A transaction on either database. Each table adds its own methods.

use aucd_aka::Imsi;
use aucd_model::Cancellation;

use crate::{
    Counter, CounterValue, Notice, RestoreCheck, Result,
    database::{Dialect, Session},
    sql::{Row, Value},
    tables::CensusChanges,
};

/// Rows to a statement. With 18 columns this is 4,608 parameters, where SQLite allows 32,766
/// and Postgres 65,535. The smaller sizes keep the number of prepared statements low.
const ROWS_PER_STATEMENT: [usize; 3] = [256, 16, 1];

/// Nothing that is done here takes effect until [`Tx::commit`].
pub struct Tx {
    pub(crate) session: Box<dyn Session>,
    pub(crate) census: CensusChanges,
    pub(crate) withdrawals: Vec<Cancellation>,
    pub(crate) changed: Vec<Imsi>,
    notices: Vec<Notice>,
}

impl Tx {
    pub(crate) fn new(session: Box<dyn Session>) -> Self {
        Self {
            session,
            census: CensusChanges::default(),
            withdrawals: Vec::new(),
            changed: Vec::new(),
            notices: Vec::new(),
        }
    }

    /// Reading the subscriber again in this transaction still gives the old value.
    pub fn set_counter(&mut self, counter: &mut Counter, value: CounterValue) {
        if counter.value != value {
            counter.value = value;
            self.session.move_counter(*counter);
        }
    }

    pub async fn check_for_restore(&mut self) -> Result<RestoreCheck> {
        self.session.check_for_restore().await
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
        self.write_withdrawals().await?;
        self.announce_to_followers().await?;
        self.session.commit(self.notices).await
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.session.dialect()
    }

    /// The counter of a row that has the columns `imsi` and `cell`.
    pub(crate) fn counter(&self, row: &Row) -> Result<Counter> {
        let cell = row.get("cell")?;
        Ok(Counter { imsi: row.imsi()?, cell, value: self.session.counter_value(cell)? })
    }

    pub(crate) async fn read(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        self.session.read(sql, values).await
    }

    pub(crate) async fn write(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        self.session.write(sql, values).await
    }

    /// The one number that a statement gives, in a column named `n`.
    pub(crate) fn scalar(rows: &[Row]) -> Result<i64> {
        rows.first().map_or(Ok(0), |row| row.get("n"))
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
        self.write_rows(&head, columns.split(',').count(), tail, values).await
    }

    /// Runs `head (..), (..) tail` as often as it takes, for rows of `width` values.
    pub(crate) async fn write_rows(
        &mut self,
        head: &str,
        width: usize,
        tail: &str,
        values: Vec<Value>,
    ) -> Result<()> {
        let mut values = values.into_iter();
        for rows in ROWS_PER_STATEMENT {
            if values.len() < rows * width {
                continue;
            }
            let sql = format!("{head} {} {tail}", self.marks(rows, width));
            while values.len() >= rows * width {
                self.write(&sql, values.by_ref().take(rows * width).collect()).await?;
            }
        }
        Ok(())
    }

    fn marks(&self, rows: usize, width: usize) -> String {
        let mark = self.dialect().mark;
        let mut marks = String::from("(");
        for number in 1..=rows * width {
            mark(&mut marks, number);
            marks += match number {
                _ if number == rows * width => ")",
                _ if number % width == 0 => "),(",
                _ => ",",
            };
        }
        marks
    }
}

/// The tail of an insert that overwrites these columns of a row whose `key` is there already.
pub(crate) fn overwriting(key: &str, columns: &str) -> String {
    let assignments: Vec<_> =
        columns.split(", ").map(|it| format!("{it} = excluded.{it}")).collect();
    format!("ON CONFLICT ({key}) DO UPDATE SET {}", assignments.join(", "))
}
