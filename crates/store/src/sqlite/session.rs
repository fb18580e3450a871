//! A transaction, which has the one connection to itself.

use std::{
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use async_trait::async_trait;
use aucd_aka::Imsi;
use sqlx::AssertSqlSafe;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{
    State, cards,
    counters::{self, Counters},
    lineage,
    values::arguments,
};
use crate::{
    Card, Counter, CounterValue, Error, Lineage, Notice, Result,
    database::{self, Dialect},
    sql::{Row, Value},
};

/// A counter's cell is its slot in [`Counters`].
const DIALECT: Dialect = Dialect {
    counter: "counter",
    among: "IN (SELECT value FROM json_each($1))",
    list: "json_each($1)",
    locking: "",
    position: "instr",
    // SQLite looks a numbered parameter up in a list, which is quadratic.
    mark: |sql, _| sql.push('?'),
};

pub(super) struct Session {
    state: OwnedMutexGuard<State>,
    has_begun: bool,
    has_failed: bool,
    /// Whether it serves a single request, so that nothing else is waiting for this thread.
    is_lone: bool,
    new_slots: i64,
    moved: Vec<Counter>,
}

impl Session {
    /// No other process changes subscribers or counters, so holding the connection is isolation
    /// enough, and BEGIN waits for the first write.
    pub(super) async fn begin(state: Arc<Mutex<State>>) -> Result<Self> {
        let mut state = state.lock_owned().await;
        if state.is_unsettled {
            state.settle().await?;
        }
        Ok(Self {
            state,
            has_begun: false,
            has_failed: false,
            is_lone: false,
            new_slots: 0,
            moved: Vec::new(),
        })
    }

    pub(super) async fn snapshot(state: Arc<Mutex<State>>) -> Result<Self> {
        let mut session = Self::begin(state).await?;
        if session.state.ownership.is_none() {
            session.start("BEGIN").await?;
            session.state.counters = Counters::load(&mut session.state.connection).await?;
        }
        Ok(session)
    }

    pub(super) async fn probe(mut self) -> Result<()> {
        if self.state.is_failing {
            self.append_and_commit().await?;
        } else {
            // Another program may hold the write lock.
            self.start("BEGIN IMMEDIATE; ROLLBACK").await?;
            self.state.is_unsettled = false;
        }
        self.state.check_files()
    }

    /// Does one bounded step of a fold. False when there is none to do.
    pub(super) async fn fold_step(mut self) -> Result<bool> {
        let Some(step) = self.state.counters.next_fold_step() else { return Ok(false) };
        self.start_writing().await?;
        let State { connection, counters, .. } = &mut *self.state;
        counters.write_fold_step(&step, connection).await?;
        self.run("COMMIT", Vec::new()).await?;
        self.state.counters.fold_step_committed(&step);
        self.state.is_unsettled = false;
        Ok(true)
    }

    pub(super) async fn run(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        // SQLite may have rolled back, and later statements would then commit one by one.
        if self.has_failed {
            return Err(Error::Unavailable("the transaction failed".into()));
        }
        let query = sqlx::query_with(AssertSqlSafe(sql), arguments(values)?);
        self.has_failed = true;
        let rows = query.fetch_all(&mut self.state.connection);
        let rows = if self.is_lone { without_sleeping(rows).await } else { rows.await };
        let rows = rows.inspect_err(|_| self.state.is_failing = true)?;
        self.has_failed = false;
        Ok(rows.into_iter().map(Row::new).collect())
    }

    async fn start_writing(&mut self) -> Result<()> {
        if self.has_begun { Ok(()) } else { self.start("BEGIN IMMEDIATE").await }
    }

    async fn start(&mut self, begin: &str) -> Result<()> {
        self.state.is_unsettled = true;
        self.state.lineage = None;
        self.has_begun = true;
        self.run(begin, Vec::new()).await.map(drop)
    }

    /// Alone, the append is its own transaction: one statement and one sync.
    async fn append_and_commit(&mut self) -> Result<()> {
        if self.state.ownership.is_none() {
            return Err(Error::Refused("only the owner of a SQLite store moves counters".into()));
        }
        let append = self.state.counters.prepare(&self.moved)?;
        self.state.is_unsettled = true;
        self.state.is_failing = true;
        self.run(counters::APPEND, append.params()).await?;
        if self.has_begun {
            self.run("COMMIT", Vec::new()).await?;
        }
        let State { counters, ownership, .. } = &mut *self.state;
        counters.apply(&append)?;
        ownership.iter().for_each(|ownership| ownership.witness(counters.last_commit()));
        self.state.is_unsettled = false;
        self.state.is_failing = false;
        if self.state.counters.fold_is_due() {
            self.state.fold_is_due.notify_one();
        }
        Ok(())
    }
}

#[async_trait]
impl database::Session for Session {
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

    async fn exclude_administrators(&mut self) -> Result<()> {
        self.start_writing().await
    }

    async fn cards(&mut self, imsis: &[Imsi]) -> Result<(Vec<Card>, Lineage)> {
        self.is_lone = imsis.len() == 1;
        let rows = self.run(cards::SELECT, cards::parameters(imsis)).await?;
        let cards = cards::read(&rows, &self.state.counters)?;
        Ok((cards, self.lineage().await?))
    }

    async fn lineage(&mut self) -> Result<Lineage> {
        if let Some(lineage) = self.state.lineage {
            return Ok(lineage);
        }
        let lineage = lineage::read(&self.run(lineage::SELECT, Vec::new()).await?)?;
        if self.state.ownership.is_some() && !self.has_begun {
            self.state.lineage = Some(lineage);
        }
        Ok(lineage)
    }

    async fn move_in(&mut self) -> Result<String> {
        Ok(String::new())
    }

    fn counter_value(&self, slot: i64) -> Result<CounterValue> {
        self.state.counters.get(slot)
    }

    fn place_counter(&mut self, imsi: Imsi, value: CounterValue, retired: Option<&Counter>) -> i64 {
        let slot = match retired {
            Some(retired) => retired.cell,
            None => {
                self.new_slots += 1;
                self.state.counters.slots() as i64 + self.new_slots - 1
            }
        };
        self.moved.push(Counter { imsi, cell: slot, value });
        slot
    }

    fn move_counter(&mut self, counter: Counter) {
        self.moved.push(counter);
    }

    async fn commit(mut self: Box<Self>, notices: Vec<Notice>) -> Result<()> {
        if !self.moved.is_empty() {
            self.append_and_commit().await?;
        } else if self.has_begun {
            self.run("COMMIT", Vec::new()).await?;
            self.state.is_unsettled = false;
        }
        for notice in notices {
            let _ = self.state.notices.send(notice.into());
        }
        self.state.check_files()
    }
}

/// sqlx runs a statement on a thread of its own. Going to sleep and being woken again takes longer
/// than a read, and about as long as a fast disk's sync, so this watches for a moment first.
async fn without_sleeping<T>(work: impl Future<Output = T>) -> T {
    const MOMENT: Duration = Duration::from_micros(300);
    let mut work = pin!(work);
    let start = Instant::now();
    while start.elapsed() < MOMENT {
        if let Poll::Ready(done) = work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return done;
        }
        std::thread::yield_now();
    }
    work.await
}
