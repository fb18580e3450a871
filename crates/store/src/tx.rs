//! A transaction on either database.

use std::{collections::BTreeMap, fmt::Write};

use aucd_aka::{Algorithm, Imsi, Sqn};
use tokio::sync::broadcast;

use crate::{
    Notice, ProfileId, Result, postgres,
    sql::{Row, Value},
    sqlite,
};

/// Rows to a statement. With 17 columns this is 4,352 parameters, where SQLite allows 32,766
/// and Postgres 65,535. The smaller sizes keep the number of prepared statements low.
const ROWS_PER_STATEMENT: [usize; 3] = [256, 16, 1];

/// Nothing that is done here takes effect until [`Tx::commit`].
pub struct Tx {
    pub(crate) link: Link,
    moved: Vec<Counter>,
    pub(crate) census: BTreeMap<(ProfileId, Algorithm), i64>,
    announced: Vec<Notice>,
    notices: broadcast::Sender<Notice>,
}

pub(crate) enum Link {
    Sqlite(sqlite::Session),
    Postgres(postgres::Session),
}

/// One subscriber's SQN_HE, as read in a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counter {
    pub(crate) imsi: Imsi,
    /// The column `counter`: a slot in SQLite, the value itself in Postgres.
    pub(crate) column: i64,
    pub(crate) sqn_he: Sqn,
}

impl Counter {
    pub fn imsi(&self) -> Imsi {
        self.imsi
    }

    pub fn sqn_he(&self) -> Sqn {
        self.sqn_he
    }
}

impl Tx {
    pub(crate) fn new(link: Link, notices: broadcast::Sender<Notice>) -> Self {
        Self { link, moved: Vec::new(), census: BTreeMap::new(), announced: Vec::new(), notices }
    }

    /// Reading the subscriber again in this transaction still gives the old value.
    pub fn set_counter(&mut self, counter: &mut Counter, sqn_he: Sqn) {
        if counter.sqn_he != sqn_he {
            counter.sqn_he = sqn_he;
            self.moved.push(*counter);
        }
    }

    /// Sends a notice to every replica, this one too, if the transaction commits.
    pub fn announce(&mut self, notice: Notice) {
        self.announced.push(notice);
    }

    /// When this succeeds, everything is on disk.
    pub async fn commit(mut self) -> Result<()> {
        self.write_census().await?;
        match self.link {
            Link::Sqlite(session) => {
                session.commit(&self.moved).await?;
                for notice in self.announced {
                    let _ = self.notices.send(notice);
                }
                Ok(())
            }
            Link::Postgres(session) => session.commit(self.moved, &self.announced).await,
        }
    }

    pub(crate) async fn exclude_administrators(&mut self) -> Result<()> {
        match &mut self.link {
            Link::Sqlite(session) => session.start_writing().await,
            Link::Postgres(session) => session.exclude_administrators().await,
        }
    }

    /// The counter of a row that has the columns `imsi` and `counter`.
    pub(crate) fn counter(&self, row: &Row) -> Result<Counter> {
        let sqn_he = match &self.link {
            Link::Sqlite(session) => session.sqn_he(row.get("counter")?)?,
            Link::Postgres(_) => row.sqn("counter")?,
        };
        Ok(Counter { imsi: row.imsi()?, column: row.get("counter")?, sqn_he })
    }

    /// The column `counter` for a row about to be inserted, which may take over a retired one.
    pub(crate) fn place_counter(&mut self, imsi: Imsi, sqn_he: Sqn, old: Option<&Counter>) -> i64 {
        match &mut self.link {
            Link::Sqlite(session) => {
                let column = old.map_or_else(|| session.new_slot(), |old| old.column);
                self.moved.push(Counter { imsi, column, sqn_he });
                column
            }
            Link::Postgres(_) => sqn_he.get() as i64,
        }
    }

    pub(crate) async fn read(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        match &mut self.link {
            Link::Sqlite(session) => session.run(sql, values).await,
            Link::Postgres(session) => session.run(sql, values).await,
        }
    }

    pub(crate) async fn write(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        if let Link::Sqlite(session) = &mut self.link {
            session.start_writing().await?;
        }
        self.read(sql, values).await
    }

    /// The one number that a statement gives, in a column named `n`.
    pub(crate) fn scalar(rows: &[Row]) -> Result<i64> {
        rows.first().map_or(Ok(0), |row| row.get("n"))
    }

    /// A condition that holds for these IMSIs, and its one parameter.
    pub(crate) fn among(&self, imsis: &[Imsi]) -> (&'static str, Vec<Value>) {
        let condition = match self.link {
            Link::Sqlite(_) => "imsi IN (SELECT value FROM json_each($1))",
            Link::Postgres(_) => "imsi = ANY($1)",
        };
        (condition, vec![Value::Integers(imsis.iter().map(|imsi| imsi.to_key()).collect())])
    }

    /// What follows `ORDER BY imsi` to lock the rows. Always locking in that order is what keeps
    /// replicas from deadlock.
    pub(crate) fn locking(&self) -> &'static str {
        match &self.link {
            Link::Postgres(session) if !session.is_snapshot => "FOR NO KEY UPDATE",
            _ => "",
        }
    }

    /// `INSERT INTO table (columns) VALUES (..), (..) tail`, with the rows one after another.
    pub(crate) async fn insert_rows(
        &mut self,
        table: &str,
        columns: &str,
        tail: &str,
        values: Vec<Value>,
    ) -> Result<()> {
        let width = columns.split(',').count();
        let mut values = values.into_iter();
        for rows in ROWS_PER_STATEMENT {
            if values.len() < rows * width {
                continue;
            }
            let sql = format!(
                "INSERT INTO {table} ({columns}) VALUES {} {tail}",
                self.marks(rows, width)
            );
            while values.len() >= rows * width {
                self.write(&sql, values.by_ref().take(rows * width).collect()).await?;
            }
        }
        Ok(())
    }

    fn marks(&self, rows: usize, width: usize) -> String {
        let mut marks = String::from("(");
        for i in 1..=rows * width {
            let _ = match self.link {
                // SQLite looks a numbered parameter up in a list, which is quadratic.
                Link::Sqlite(_) => marks.write_char('?'),
                Link::Postgres(_) => write!(marks, "${i}"),
            };
            marks += match i {
                _ if i == rows * width => ")",
                _ if i % width == 0 => "),(",
                _ => ",",
            };
        }
        marks
    }
}
