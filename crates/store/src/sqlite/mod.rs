//! SQLite: one owner, one connection, and counters kept apart from the subscribers' rows.

mod cards;
mod counters;
mod file;
mod lineage;
mod moved;
mod ownership;

use std::{
    path::Path,
    pin::pin,
    sync::{Arc, Weak},
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use sqlx::{Arguments, AssertSqlSafe, Executor, SqliteConnection, sqlite::SqliteArguments};
use tokio::sync::{Mutex, Notify, OwnedMutexGuard};

pub use self::file::backup;
pub(crate) use self::moved::SetAside;
use self::{counters::Counters, ownership::Ownership};
use crate::{
    Access, Counter, CounterValue, Error, Lineage, Result, Time,
    sql::{Row, Value},
};

pub(crate) struct Sqlite {
    /// Fair, so long jobs done in short transactions take turns with authentication.
    state: Arc<Mutex<State>>,
}

struct State {
    connection: SqliteConnection,
    counters: Counters,
    /// Held by the owner for as long as it lives.
    ownership: Option<Ownership>,
    /// The owner's, until the next transaction that writes more than counters.
    lineage: Option<Lineage>,
    /// True from the start of a transaction until its end is confirmed. Finding it true means
    /// that the last user failed or was cancelled, perhaps during a commit that went through.
    is_unsettled: bool,
    /// Whether anything has failed since a counter was last committed.
    is_failing: bool,
    fold_is_due: Arc<Notify>,
}

impl Sqlite {
    pub(crate) async fn open(path: &Path, access: Access) -> Result<Arc<Self>> {
        let (mut connection, ownership) = file::open(path, access).await?;
        let counters = match access {
            Access::Daemon | Access::Owner => Counters::load(&mut connection).await?,
            Access::Beside => Counters::default(),
        };
        if access == Access::Daemon {
            lineage::note_use(&mut connection, Time::now()).await?;
        }
        let fold_is_due = Arc::new(Notify::new());
        let state = State {
            connection,
            counters,
            ownership,
            lineage: None,
            is_unsettled: false,
            is_failing: false,
            fold_is_due: fold_is_due.clone(),
        };
        let sqlite = Arc::new(Self { state: Arc::new(Mutex::new(state)) });
        tokio::spawn(fold(Arc::downgrade(&sqlite), fold_is_due));
        Ok(sqlite)
    }

    /// No other process changes subscribers or counters, so holding the connection is isolation
    /// enough, and BEGIN waits for the first write.
    pub(crate) async fn begin(&self) -> Result<Session> {
        let mut state = self.state.clone().lock_owned().await;
        if state.is_unsettled {
            state.settle().await?;
        }
        Ok(Session { state, has_begun: false, has_failed: false, is_lone: false, new_slots: 0 })
    }

    pub(crate) async fn snapshot(&self) -> Result<Session> {
        let mut session = self.begin().await?;
        if session.state.ownership.is_none() {
            session.start("BEGIN").await?;
            session.state.counters = Counters::load(&mut session.state.connection).await?;
        }
        Ok(session)
    }

    pub(crate) async fn probe(&self) -> Result<()> {
        let mut session = self.begin().await?;
        if session.state.is_failing {
            session.append_and_commit(&[]).await?;
        }
        session.state.check_files()
    }

    pub(crate) async fn checkpoint(&self) {
        if let Ok(mut session) = self.begin().await {
            let _ = session.run("PRAGMA wal_checkpoint(TRUNCATE)", Vec::new()).await;
        }
    }

    /// Does one bounded step of a fold. False when there is none to do.
    pub(crate) async fn fold_step(&self) -> Result<bool> {
        let mut session = self.begin().await?;
        let Some(step) = session.state.counters.next_fold_step() else { return Ok(false) };
        session.start_writing().await?;
        let State { connection, counters, .. } = &mut *session.state;
        counters.write_fold_step(&step, connection).await?;
        session.run("COMMIT", Vec::new()).await?;
        session.state.counters.fold_step_committed(&step);
        session.state.is_unsettled = false;
        Ok(true)
    }
}

async fn fold(sqlite: Weak<Sqlite>, is_due: Arc<Notify>) {
    while let Some(sqlite) = sqlite.upgrade() {
        let step = sqlite.fold_step().await;
        drop(sqlite);
        match step {
            Ok(true) => {}
            Ok(false) => is_due.notified().await,
            Err(error) => {
                tracing::warn!(%error, "cannot fold the counter journal");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

impl State {
    fn check_files(&self) -> Result<()> {
        self.ownership.as_ref().map_or(Ok(()), Ownership::check_files)
    }

    /// Makes memory agree with the file again.
    async fn settle(&mut self) -> Result<()> {
        // This fails if no transaction is open, as after an error that SQLite rolled back itself.
        // The empty transaction after it proves that none is.
        let _ = self.connection.execute("ROLLBACK").await;
        self.connection.execute("BEGIN; COMMIT").await?;
        if self.ownership.is_some() {
            self.counters.replay(&mut self.connection).await?;
        }
        self.is_unsettled = false;
        Ok(())
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // Lets the folding task see that the store is gone.
        self.fold_is_due.notify_one();
    }
}

pub(crate) struct Session {
    state: OwnedMutexGuard<State>,
    has_begun: bool,
    has_failed: bool,
    /// Whether it serves a single request, so that nothing else is waiting for this thread.
    is_lone: bool,
    new_slots: i64,
}

impl Session {
    pub(crate) async fn run(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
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
        Ok(rows.into_iter().map(Row::Sqlite).collect())
    }

    pub(crate) async fn start_writing(&mut self) -> Result<()> {
        if self.has_begun { Ok(()) } else { self.start("BEGIN IMMEDIATE").await }
    }

    pub(crate) fn counter(&self, slot: i64) -> Result<CounterValue> {
        self.state.counters.get(slot)
    }

    pub(crate) async fn lineage(&mut self) -> Result<Lineage> {
        if let Some(lineage) = self.state.lineage {
            return Ok(lineage);
        }
        let lineage = lineage::read(&self.run(lineage::SELECT, Vec::new()).await?)?;
        if self.state.ownership.is_some() && !self.has_begun {
            self.state.lineage = Some(lineage);
        }
        Ok(lineage)
    }

    pub(crate) fn new_slot(&mut self) -> i64 {
        self.new_slots += 1;
        self.state.counters.slots() as i64 + self.new_slots - 1
    }

    pub(crate) async fn commit(mut self, moved: &[Counter]) -> Result<()> {
        if !moved.is_empty() {
            self.append_and_commit(moved).await?;
        } else if self.has_begun {
            self.run("COMMIT", Vec::new()).await?;
            self.state.is_unsettled = false;
        }
        self.state.check_files()
    }

    /// Alone, the append is its own transaction: one statement and one sync.
    async fn append_and_commit(&mut self, moved: &[Counter]) -> Result<()> {
        if self.state.ownership.is_none() {
            return Err(Error::Refused("only the owner of a SQLite store moves counters".into()));
        }
        let append = self.state.counters.prepare(moved)?;
        (self.state.is_unsettled, self.state.is_failing) = (true, true);
        self.run(counters::APPEND, append.params()).await?;
        if self.has_begun {
            self.run("COMMIT", Vec::new()).await?;
        }
        self.state.counters.apply(&append)?;
        (self.state.is_unsettled, self.state.is_failing) = (false, false);
        if self.state.counters.fold_is_due() {
            self.state.fold_is_due.notify_one();
        }
        Ok(())
    }

    async fn start(&mut self, begin: &str) -> Result<()> {
        self.state.is_unsettled = true;
        self.state.lineage = None;
        self.has_begun = true;
        self.run(begin, Vec::new()).await.map(drop)
    }
}

/// sqlx runs a statement on a thread of its own. Going to sleep and being woken again takes longer
/// than a read, and about as long as a fast disk's sync, so this watches for a moment first.
async fn without_sleeping<T>(work: impl Future<Output = T>) -> T {
    const MOMENT: Duration = Duration::from_micros(300);
    let (mut work, start) = (pin!(work), Instant::now());
    while start.elapsed() < MOMENT {
        if let Poll::Ready(done) = work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return done;
        }
        std::thread::yield_now();
    }
    work.await
}

fn arguments(values: Vec<Value>) -> Result<SqliteArguments> {
    let mut arguments = SqliteArguments::default();
    arguments.reserve(values.len(), 0);
    for value in values {
        let added = match value {
            Value::Integer(it) => arguments.add(it),
            Value::Boolean(it) => arguments.add(it),
            Value::Text(it) => arguments.add(it),
            Value::Blob(it) => arguments.add(it),
            // SQLite has no arrays, so a statement reads one with `json_each`.
            Value::Integers(numbers) => arguments.add(format!("{numbers:?}")),
        };
        added.map_err(sqlx::Error::Encode)?;
    }
    Ok(arguments)
}
