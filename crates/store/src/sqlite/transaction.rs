//! A transaction, which has the one connection to itself.

use std::{
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use async_trait::async_trait;
use aucd_aka::Imsi;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{
    State,
    array::{Content, Entry, Statement},
    connection::query,
    lineage,
    packed::Packed,
};
use crate::{
    Card, CardRequest, Counter, CounterValue, Error, Notice, RestoreCheck, Result,
    StoredSubscriber, Tx,
    database::{self, Dialect},
    sql::{Row, Value, params},
    tables::LocationChange,
};

/// A counter's cell is its slot: its index in the array of counters.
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
    pub(super) state: OwnedMutexGuard<State>,
    pub(super) has_begun: bool,
    has_failed: bool,
    /// Whether it serves a single request, so that nothing else is waiting for this thread.
    is_lone: bool,
    new_slots: i64,
    moved: Vec<Counter>,
    pub(super) location_entries: Vec<Entry>,
    /// Those that it may write back, by the key of their IMSI.
    pub(super) rows_read: Vec<(i64, Packed)>,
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
            location_entries: Vec::new(),
            rows_read: Vec::new(),
        })
    }

    pub(super) async fn snapshot(state: Arc<Mutex<State>>) -> Result<Self> {
        let mut session = Self::begin(state).await?;
        if session.state.ownership.is_none() {
            session.start("BEGIN").await?;
            session.state.load_arrays().await?;
        }
        Ok(session)
    }

    pub(super) async fn probe(mut self) -> Result<()> {
        // Another program may hold the write lock.
        self.start_writing().await?;
        if self.state.is_failing {
            self.append_and_commit().await?;
        } else {
            self.end("ROLLBACK").await?;
        }
        self.state.check_files()
    }

    /// Does one bounded step of a fold. False when there is none to do.
    pub(super) async fn fold_step(mut self, content: Content) -> Result<bool> {
        let Some(step) = self.state.array(content).next_fold_step() else { return Ok(false) };
        self.start_writing().await?;
        let statements = self.state.array(content).statements_of(&step);
        self.run_all(statements).await?;
        self.end("COMMIT").await?;
        self.state.array(content).fold_step_committed(&step);
        Ok(true)
    }

    pub(super) async fn call<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut rusqlite::Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        // SQLite may have rolled back, and later statements would then commit one by one.
        if self.has_failed {
            return Err(Error::Unavailable("the transaction failed".into()));
        }
        self.has_failed = true;
        let outcome = self.state.connection.call(work).await;
        self.state.cache.forget_changed();
        self.has_failed = outcome.is_err();
        self.state.is_failing |= self.has_failed;
        outcome
    }

    pub(super) async fn run(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        let sql = sql.to_owned();
        self.call(move |sqlite| query(sqlite, &sql, &values)).await
    }

    /// It stops at the first that fails.
    pub(super) async fn run_all(&mut self, statements: Vec<Statement>) -> Result<()> {
        self.call(move |sqlite| {
            statements.iter().try_for_each(|(sql, values)| query(sqlite, sql, values).map(drop))
        })
        .await
    }

    pub(super) async fn start_writing(&mut self) -> Result<()> {
        if self.has_begun { Ok(()) } else { self.start("BEGIN IMMEDIATE").await }
    }

    async fn start(&mut self, begin: &'static str) -> Result<()> {
        self.state.is_unsettled = true;
        self.state.lineage = None;
        self.state.has_withdrawals = None;
        self.has_begun = true;
        let beginning = self.call(move |sqlite| {
            query(sqlite, begin, &[])?;
            query(sqlite, "SELECT data_version AS n FROM pragma_data_version", &[])
        });
        let version = Tx::scalar(&beginning.await?)?;
        // Another program is not meant to change subscribers, but if it does, that takes effect.
        let mut checked = Ok(());
        if self.state.data_version.is_some_and(|known| known != version) {
            checked = self.check_rows_read().await;
            self.state.cache.forget_all();
            self.state.cached_length = 0;
        }
        self.state.data_version = Some(version);
        checked
    }

    pub(super) async fn end(&mut self, end: &str) -> Result<()> {
        self.run(end, params![]).await?;
        self.state.is_unsettled = false;
        Ok(())
    }

    /// Alone, an append is its own transaction: one statement and one sync.
    async fn append_and_commit(&mut self) -> Result<()> {
        if self.state.ownership.is_none() {
            return Err(Error::Refused("only the owner of a SQLite store moves counters".into()));
        }
        let counters = self.moved.iter().map(entry).collect::<Result<Vec<_>>>()?;
        let mut appends = Vec::new();
        if !self.location_entries.is_empty() {
            let append = self.state.locations.array.prepare(&self.location_entries);
            appends.push((Content::Location, append));
        }
        // An empty append is how a probe tries the disk.
        if !counters.is_empty() || appends.is_empty() {
            appends.push((Content::Counter, self.state.counters.prepare(&counters)));
        }
        if appends.len() > 1 {
            self.start_writing().await?;
        }
        let mut statements = Vec::new();
        for (content, append) in &appends {
            statements.push(self.state.array(*content).statement_for(append));
        }
        if self.has_begun {
            statements.push(("COMMIT".into(), params![]));
        }

        self.state.is_unsettled = true;
        self.state.is_failing = true;
        if self.is_lone {
            without_sleeping(self.run_all(statements)).await?;
        } else {
            self.run_all(statements).await?;
        }
        for (content, append) in &appends {
            self.state.array(*content).apply(append)?;
            if self.state.array(*content).fold_is_due() {
                self.state.fold_is_due.notify_one();
            }
        }
        if let Some(ownership) = self.state.ownership.as_ref() {
            ownership.witness(self.state.counters.last_commit());
        }
        self.state.is_unsettled = false;
        self.state.is_failing = false;
        Ok(())
    }
}

fn entry(counter: &Counter) -> Result<Entry> {
    let full = |_| Error::Refused("a SQLite store holds 2^32 counters".into());
    Ok(Entry { index: u32::try_from(counter.cell).map_err(full)?, value: counter.value.pack() })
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

    async fn cards(&mut self, requests: &[CardRequest]) -> Result<(Vec<Card>, RestoreCheck)> {
        self.is_lone = requests.len() == 1;
        let imsis: Vec<_> = requests.iter().map(|request| request.imsi).collect();
        Ok((self.read_cards(&imsis).await?, self.check_for_restore().await?))
    }

    async fn subscribers(&mut self, imsis: &[Imsi]) -> Result<Vec<StoredSubscriber>> {
        self.read_subscribers(imsis).await
    }

    async fn change_locations(&mut self, changes: &[LocationChange<'_>]) -> Result<()> {
        self.put_locations(changes).await
    }

    async fn may_have_withdrawals(&mut self) -> Result<bool> {
        if !self.has_begun && self.state.has_withdrawals.is_none() {
            let rows = self.run("SELECT 1 FROM withdrawals LIMIT 1", params![]).await?;
            self.state.has_withdrawals = Some(!rows.is_empty());
        }
        Ok(self.state.has_withdrawals != Some(false))
    }

    async fn check_for_restore(&mut self) -> Result<RestoreCheck> {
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
        let value = u32::try_from(slot).ok().and_then(|slot| self.state.counters.get(slot));
        let missing = || Error::Damaged(format!("counter {slot} is missing"));
        CounterValue::unpack(value.ok_or_else(missing)?)
    }

    fn place_counter(&mut self, imsi: Imsi, value: CounterValue, retired: Option<&Counter>) -> i64 {
        let slot = match retired {
            Some(retired) => retired.cell,
            None => {
                self.new_slots += 1;
                self.state.counters.length() as i64 + self.new_slots - 1
            }
        };
        self.moved.push(Counter { imsi, cell: slot, value });
        slot
    }

    fn move_counter(&mut self, counter: Counter) {
        self.moved.push(counter);
    }

    async fn commit(mut self: Box<Self>, notices: Vec<Notice>) -> Result<()> {
        if !self.moved.is_empty() || !self.location_entries.is_empty() {
            self.append_and_commit().await?;
        } else if self.has_begun {
            self.end("COMMIT").await?;
        }
        for notice in notices {
            let _ = self.state.notices.send(notice.into());
        }
        self.state.check_files()
    }
}

/// Going to sleep and being woken again adds a third to a fast disk's sync, so this watches for a
/// moment first.
async fn without_sleeping<T>(work: impl Future<Output = T>) -> T {
    const MOMENT: Duration = Duration::from_micros(400);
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
