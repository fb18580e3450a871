//! SQLite: one owner, one connection, and what changes often kept apart from the subscribers' rows.

#[path = "journal/array.rs"]
mod array;
mod cache;
mod connection;
mod file;
#[path = "restore_check.rs"]
mod lineage;
#[path = "journal/locations.rs"]
mod locations;
mod moved;
mod ownership;
#[path = "cache/packed.rs"]
mod packed;
#[path = "transaction.rs"]
mod session;
mod subscribers;
mod wipe;

use std::{
    path::Path,
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use async_trait::async_trait;
use aucd_model::Time;
use tokio::{
    sync::{Mutex, Notify, broadcast},
    time::sleep,
};

pub use self::file::backup;
pub(crate) use self::moved::SetAside;
use self::{
    array::{Array, Content},
    cache::Cache,
    connection::Connection,
    locations::LocationArray,
    ownership::Ownership,
    session::Session,
};
use crate::{Error, OpenMode, ReceivedNotice, RestoreCheck, Result, database};

const PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Sqlite {
    /// Fair, so long jobs done in short transactions take turns with authentication.
    state: Arc<Mutex<State>>,
}

struct State {
    connection: Connection,
    /// SQN_HE of every subscriber, as [`crate::CounterValue::pack`] gives it.
    counters: Array,
    locations: LocationArray,
    cache: Cache,
    /// It changes when another process commits.
    data_version: Option<i64>,
    /// How many counters there were when the cache was last filled.
    cached_length: usize,
    /// Held by the owner for as long as it lives.
    ownership: Option<Ownership>,
    /// The owner's, until the next transaction that writes more than counters.
    lineage: Option<RestoreCheck>,
    /// Likewise.
    has_withdrawals: Option<bool>,
    /// True from the start of a transaction until its end is confirmed. Finding it true means
    /// that the last user failed or was cancelled, perhaps during a commit that went through.
    is_unsettled: bool,
    /// Whether anything has failed since a counter was last committed.
    is_failing: bool,
    fold_is_due: Arc<Notify>,
    notices: broadcast::Sender<ReceivedNotice>,
}

impl Sqlite {
    pub(crate) async fn open(
        path: &Path,
        mode: OpenMode,
        notices: broadcast::Sender<ReceivedNotice>,
    ) -> Result<Self> {
        let (connection, ownership) = file::open(path, mode).await?;
        let fold_is_due = Arc::new(Notify::new());
        let mut state = State {
            connection,
            counters: Array::default(),
            locations: LocationArray::default(),
            cache: Cache::new(),
            data_version: None,
            cached_length: 0,
            ownership,
            lineage: None,
            has_withdrawals: None,
            is_unsettled: false,
            is_failing: false,
            fold_is_due: fold_is_due.clone(),
            notices,
        };
        if mode != OpenMode::Shared {
            state.load_arrays().await?;
        }
        let State { connection, counters, ownership, .. } = &mut state;
        if let Some(ownership) = ownership {
            let witnessed = ownership.witnessed();
            if witnessed > counters.last_commit() {
                lineage::mark(connection, lineage::BEHIND).await?;
                counters.continue_after(witnessed, connection).await?;
            }
            ownership.witness(counters.last_commit());
        }
        if mode == OpenMode::Daemon {
            lineage::note_use(connection, Time::now()).await?;
        }
        let state = Arc::new(Mutex::new(state));
        tokio::spawn(fold(Arc::downgrade(&state), fold_is_due));
        Ok(Self { state })
    }
}

#[async_trait]
impl database::Database for Sqlite {
    async fn begin(&self) -> Result<Box<dyn database::Session>> {
        Ok(Box::new(Session::begin(self.state.clone()).await?))
    }

    async fn snapshot(&self) -> Result<Box<dyn database::Session>> {
        Ok(Box::new(Session::snapshot(self.state.clone()).await?))
    }

    async fn probe(&self, _: Option<i64>) -> Result<()> {
        Session::begin(self.state.clone()).await?.probe().await
    }

    async fn close(&self) {
        if let Ok(mut session) = Session::begin(self.state.clone()).await {
            let _ = session.run("PRAGMA wal_checkpoint(TRUNCATE)", Vec::new()).await;
        }
    }

    async fn cache(&self, budget: usize) -> Result<()> {
        let State { cache, connection, .. } = &mut *self.state.lock().await;
        cache.enable(budget, connection).await?;
        tokio::spawn(keep_cache_filled(Arc::downgrade(&self.state)));
        Ok(())
    }

    async fn wipe_free_space(&self) -> Result<()> {
        wipe::free_space(&self.state).await
    }

    /// Nobody else hears them.
    fn sign_notices(&self) {}

    fn concurrency(&self) -> usize {
        1
    }

    fn is_exclusive(&self) -> bool {
        true
    }
}

async fn fold(state: Weak<Mutex<State>>, is_due: Arc<Notify>) {
    while let Some(state) = state.upgrade() {
        let steps = async {
            let mut has_work = false;
            for content in [Content::Counter, Content::Location] {
                has_work |= Session::begin(state.clone()).await?.fold_step(content).await?;
            }
            Ok::<_, Error>(has_work)
        };
        let outcome = steps.await;
        drop(state);
        match outcome {
            Ok(true) => {}
            Ok(false) => is_due.notified().await,
            Err(error) => {
                tracing::warn!(%error, "cannot fold a journal");
                sleep(PAUSE).await;
            }
        }
    }
}

/// Reads the subscribers ahead of their requests: at the start, and once an import has ended.
async fn keep_cache_filled(state: Weak<Mutex<State>>) {
    let mut last_length = None;
    while let Some(shared) = state.upgrade() {
        let mut locked = shared.lock().await;
        let length = locked.counters.length();
        let is_growing = last_length.replace(length).is_some_and(|last| last != length);
        let is_due = !is_growing && length > locked.cached_length + locked.cached_length / 16;
        if is_due {
            locked.cached_length = length;
        }
        drop(locked);
        drop(shared);
        if is_due && let Err(error) = fill_cache(&state).await {
            tracing::debug!(%error, "cannot fill the cache");
        }
        sleep(PAUSE).await;
    }
}

/// While there are requests it takes a twentieth of the time, since they fill the cache too.
async fn fill_cache(state: &Weak<Mutex<State>>) -> Result<()> {
    let mut reached = Some(0);
    let mut last_commit = None;
    while let Some((after, state)) = reached.zip(state.upgrade()) {
        let session = Session::begin(state).await?;
        let commit = session.state.counters.last_commit();
        let start = Instant::now();
        reached = session.fill_cache(after).await?;
        if last_commit.replace(commit).is_some_and(|last| last != commit) {
            sleep(start.elapsed() * 19).await;
        }
    }
    tracing::debug!("cache filled");
    Ok(())
}

impl State {
    fn array(&mut self, content: Content) -> &mut Array {
        match content {
            Content::Counter => &mut self.counters,
            Content::Location => &mut self.locations.array,
        }
    }

    async fn load_arrays(&mut self) -> Result<()> {
        self.counters = Array::load(Content::Counter, &self.connection).await?;
        self.locations = LocationArray::load(&self.connection).await?;
        Ok(())
    }

    fn check_files(&self) -> Result<()> {
        self.ownership.as_ref().map_or(Ok(()), Ownership::check_files)
    }

    /// Makes memory agree with the file again.
    async fn settle(&mut self) -> Result<()> {
        // This fails if no transaction is open, as after an error that SQLite rolled back itself.
        // The empty transaction after it proves that none is.
        let _ = self.connection.script("ROLLBACK").await;
        self.connection.script("BEGIN; COMMIT").await?;
        self.cache.forget_changed();
        if self.ownership.is_some() {
            self.counters.replay(&self.connection).await?;
            self.locations.array.replay(&self.connection).await?;
            self.locations.reload_places(&self.connection).await?;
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
