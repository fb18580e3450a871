//! SQLite: one owner, one connection, and what changes often kept apart from the subscribers' rows.

mod backup;
mod cache;
mod commit;
mod connection;
mod file;
mod journal;
mod locations;
mod moved;
mod ownership;
mod restore_check;
mod state;
mod subscribers;
mod transaction;
mod wipe;

use std::{path::Path, sync::Arc};

use aucd_model::Time;
use tokio::sync::{Mutex, broadcast};

pub use self::{backup::backup, file::accept_damage};
pub(crate) use self::{backup::check_file, connection::failure_kind, moved::SetAside};
use self::{state::State, transaction::SqliteTransaction};
use crate::{OpenMode, ReceivedNotice, Result};

pub(crate) struct Sqlite {
    /// The mutex is fair, so a long job that is done in short transactions takes turns with
    /// authentication.
    state: Arc<Mutex<State>>,
}

impl Sqlite {
    pub(crate) async fn open(
        path: &Path,
        mode: OpenMode,
        notices: broadcast::Sender<ReceivedNotice>,
    ) -> Result<Self> {
        let (connection, ownership) = file::open(path, mode).await?;
        let mut state = State::new(connection, ownership, notices);
        if mode != OpenMode::Shared {
            state.load_arrays().await?;
            state.detect_lost_commits().await?;
        }
        if mode == OpenMode::Daemon {
            restore_check::record_heartbeat(&mut state.connection, Time::now()).await?;
        }
        let checkpoint_is_due = state.checkpoint_is_due.clone();
        let state = Arc::new(Mutex::new(state));
        tokio::spawn(journal::run_checkpoints(Arc::downgrade(&state), checkpoint_is_due));
        Ok(Self { state })
    }

    pub(crate) async fn begin(&self) -> Result<SqliteTransaction> {
        SqliteTransaction::begin(self.state.clone()).await
    }

    /// SQLite's write lock keeps out the administrative transactions of other processes.
    pub(crate) async fn administer(&self) -> Result<SqliteTransaction> {
        let mut transaction = self.begin().await?;
        transaction.start_writing().await?;
        Ok(transaction)
    }

    /// The owner's arrays are always current. Any other process has to load them first.
    pub(crate) async fn snapshot(&self) -> Result<SqliteTransaction> {
        let mut transaction = self.begin().await?;
        if transaction.state.ownership.is_none() {
            transaction.start_reading().await?;
            transaction.state.load_arrays().await?;
        }
        Ok(transaction)
    }

    /// Succeeds if a counter could be committed now.
    pub(crate) async fn probe(&self) -> Result<()> {
        self.begin().await?.probe().await
    }

    pub(crate) async fn enable_cache(&self, budget: usize) -> Result<()> {
        let State { cache, connection, .. } = &mut *self.state.lock().await;
        cache.enable(budget, connection).await?;
        tokio::spawn(cache::keep_filled(Arc::downgrade(&self.state)));
        Ok(())
    }

    pub(crate) async fn wipe_free_space(&self) -> Result<()> {
        wipe::free_space(&self.state).await
    }

    /// Empties the write-ahead log into the main file, if that can be done.
    pub(crate) async fn empty_log(&self) {
        if let Ok(mut transaction) = self.begin().await {
            let _ = transaction.script("PRAGMA wal_checkpoint(TRUNCATE)").await;
        }
    }
}
