//! A transaction on either database.

use std::{collections::BTreeMap, fmt::Write};

use aucd_aka::{Algorithm, Imsi, Sqn};
use tokio::sync::broadcast;

use crate::{
    Counter, CounterValue, Lineage, Notice, ProfileId, Result, Time, postgres,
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
    Postgres(Box<postgres::Session>),
}

impl Tx {
    pub(crate) fn new(link: Link, notices: broadcast::Sender<Notice>) -> Self {
        Self { link, moved: Vec::new(), census: BTreeMap::new(), announced: Vec::new(), notices }
    }

    /// Reading the subscriber again in this transaction still gives the old value.
    pub fn set_counter(&mut self, counter: &mut Counter, value: CounterValue) {
        if counter.value != value {
            counter.value = value;
            self.moved.push(*counter);
        }
    }

    pub async fn lineage(&mut self) -> Result<Lineage> {
        match &mut self.link {
            Link::Sqlite(session) => session.lineage().await,
            Link::Postgres(session) => session.lineage().await,
        }
    }

    /// What a whole lineage has as its home, and as its heartbeat at the least.
    pub(crate) async fn home(&mut self) -> Result<(String, Time)> {
        Ok(match &mut self.link {
            Link::Sqlite(_) => (String::new(), Time::now()),
            Link::Postgres(session) => {
                (session.home().await?, session.witnessed().max(Time::now()))
            }
        })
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
        let column = row.get("counter")?;
        let value = match &self.link {
            Link::Sqlite(session) => session.counter(column)?,
            Link::Postgres(_) => CounterValue::unpack(column)?,
        };
        Ok(Counter { imsi: row.imsi()?, column, value })
    }

    /// The column `counter` for a row about to be inserted. It starts at `sqn_he` or, if that is
    /// higher, where the retired counter that it takes over had got to.
    pub(crate) fn place_counter(&mut self, imsi: Imsi, sqn_he: Sqn, old: Option<&Counter>) -> i64 {
        let value = old.map_or(CounterValue::given(sqn_he), |old| old.value.raised_to(sqn_he));
        match &mut self.link {
            Link::Sqlite(session) => {
                let column = old.map_or_else(|| session.new_slot(), |old| old.column);
                self.moved.push(Counter { imsi, column, value });
                column
            }
            Link::Postgres(_) => value.pack(),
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
            Link::Postgres(session) if !session.is_snapshot() => "FOR NO KEY UPDATE",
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
