//! The connection, and all that is kept in memory about the file behind it.

use std::sync::Arc;

use tokio::sync::{Notify, broadcast};

use super::{
    cache::Cache,
    connection::Connection,
    journal::{Array, Content, LocationArray},
    ownership::Ownership,
    restore_check,
};
use crate::{ReceivedNotice, RestoreCheck, Result, backend::ConnectionState};

/// A transaction has all of this to itself.
pub(super) struct State {
    pub(super) connection: Connection,
    pub(super) connection_state: ConnectionState,
    pub(super) disk: DiskHealth,
    /// SQN_HE of every subscriber, as [`crate::CounterValue::pack`] gives it.
    pub(super) counters: Array,
    pub(super) locations: LocationArray,
    pub(super) cache: Cache,
    pub(super) cached_answers: CachedAnswers,
    /// SQLite's `data_version` at our last BEGIN. It changes when another process commits.
    pub(super) data_version: Option<i64>,
    /// `None` in a process that works next to the file's owner.
    pub(super) ownership: Option<Ownership>,
    pub(super) checkpoint_is_due: Arc<Notify>,
    pub(super) notices: broadcast::Sender<ReceivedNotice>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DiskHealth {
    Working,
    /// A statement has failed since counters were last committed, so a probe must write to know.
    Suspect,
}

/// Answers that every batch of requests needs. Each is `None` after a transaction that has written
/// anything but the journals, until it is read again.
#[derive(Default)]
pub(super) struct CachedAnswers {
    pub(super) restore_check: Option<RestoreCheck>,
    /// Whether the table `withdrawals` has any row.
    pub(super) has_pending_cancellations: Option<bool>,
}

impl State {
    pub(super) fn new(
        connection: Connection,
        ownership: Option<Ownership>,
        notices: broadcast::Sender<ReceivedNotice>,
    ) -> Self {
        Self {
            connection,
            connection_state: ConnectionState::Clean,
            disk: DiskHealth::Working,
            counters: Array::default(),
            locations: LocationArray::default(),
            cache: Cache::new(),
            cached_answers: CachedAnswers::default(),
            data_version: None,
            ownership,
            checkpoint_is_due: Arc::default(),
            notices,
        }
    }

    pub(super) fn array(&mut self, content: Content) -> &mut Array {
        match content {
            Content::Counter => &mut self.counters,
            Content::Location => &mut self.locations.array,
        }
    }

    pub(super) async fn load_arrays(&mut self) -> Result<()> {
        self.counters = Array::load(Content::Counter, &mut self.connection).await?;
        self.locations = LocationArray::load(&mut self.connection).await?;
        Ok(())
    }

    /// Marks the file as restored if the lock file records a commit that the file lacks.
    pub(super) async fn detect_lost_commits(&mut self) -> Result<()> {
        let Some(ownership) = &self.ownership else { return Ok(()) };
        let recorded = ownership.recorded_commit().unwrap_or(0);
        if recorded > self.counters.last_commit() {
            restore_check::mark(&mut self.connection, restore_check::BEHIND).await?;
            self.counters.continue_after(recorded, &mut self.connection).await?;
        }
        ownership.record_commit(self.counters.last_commit());
        Ok(())
    }

    pub(super) fn check_files(&self) -> Result<()> {
        self.ownership.as_ref().map_or(Ok(()), Ownership::check_files)
    }

    /// Ends what the last transaction left open, and makes memory agree with the file again.
    pub(super) async fn recover(&mut self) -> Result<()> {
        self.connection_state = ConnectionState::OutcomeUnknown;
        // ROLLBACK fails if no transaction is open, as after an error that SQLite rolled back
        // itself. The empty transaction after it proves that none is open now.
        let _ = self.connection.script("ROLLBACK").await;
        self.connection.script("BEGIN; COMMIT").await?;
        self.connection.apply_settings().await?;
        self.cache.evict_changed();
        if self.ownership.is_some() {
            self.counters.replay(&mut self.connection).await?;
            self.locations.array.replay(&mut self.connection).await?;
            self.locations.reload_nodes(&mut self.connection).await?;
        }
        self.connection_state = ConnectionState::Clean;
        Ok(())
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // The checkpoint task wakes, sees that the store is gone, and ends.
        self.checkpoint_is_due.notify_one();
    }
}
