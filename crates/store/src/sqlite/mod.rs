//! SQLite: one owner, one connection, and counters kept apart from the subscribers' rows.

mod cards;
mod counters;
mod file;
mod lineage;
mod moved;
mod ownership;
mod session;
mod values;

use std::{
    path::Path,
    sync::{Arc, Weak},
    time::Duration,
};

use async_trait::async_trait;
use aucd_model::Time;
use sqlx::{Executor, SqliteConnection};
use tokio::sync::{Mutex, Notify, broadcast};

pub use self::file::backup;
pub(crate) use self::moved::SetAside;
use self::{counters::Counters, ownership::Ownership, session::Session};
use crate::{Heard, Lineage, Result, Usage, database};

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
    notices: broadcast::Sender<Heard>,
}

impl Sqlite {
    pub(crate) async fn open(
        path: &Path,
        usage: Usage,
        notices: broadcast::Sender<Heard>,
    ) -> Result<Self> {
        let (mut connection, ownership) = file::open(path, usage).await?;
        let mut counters = match usage {
            Usage::Daemon | Usage::Owner => Counters::load(&mut connection).await?,
            Usage::Beside => Counters::default(),
        };
        if let Some(ownership) = &ownership {
            let witnessed = ownership.witnessed();
            if witnessed > counters.last_commit() {
                lineage::mark(&mut connection, lineage::BEHIND).await?;
                counters.continue_after(witnessed, &mut connection).await?;
            }
            ownership.witness(counters.last_commit());
        }
        if usage == Usage::Daemon {
            lineage::note_use(&mut connection, Time::now()).await?;
        }
        let fold_is_due = Arc::new(Notify::new());
        let state = Arc::new(Mutex::new(State {
            connection,
            counters,
            ownership,
            lineage: None,
            is_unsettled: false,
            is_failing: false,
            fold_is_due: fold_is_due.clone(),
            notices,
        }));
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

    async fn probe(&self) -> Result<()> {
        Session::begin(self.state.clone()).await?.probe().await
    }

    async fn close(&self) {
        if let Ok(mut session) = Session::begin(self.state.clone()).await {
            let _ = session.run("PRAGMA wal_checkpoint(TRUNCATE)", Vec::new()).await;
        }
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
        match async { Session::begin(state).await?.fold_step().await }.await {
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
