//! Committing: one row is appended to each journal that has changes, and memory follows the disk.

use std::{
    pin::pin,
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use async_trait::async_trait;

use super::{
    journal::{Content, Entry},
    state::DiskHealth,
    transaction::SqliteTransaction,
};
use crate::{
    Counter, Error, Notice, Result,
    backend::{ConnectionState, Transaction},
};

/// How a transaction waits for the disk.
#[derive(Clone, Copy)]
pub(super) enum CommitWait {
    Sleep,
    /// Going to sleep and being woken again adds a third to the sync of a fast disk. So a
    /// transaction that serves a single request, and keeps no other waiting, polls for a moment.
    SpinFirst,
}

const MAX_SPIN: Duration = Duration::from_micros(400);

#[async_trait]
impl Transaction for SqliteTransaction {
    async fn commit(mut self: Box<Self>, notices: Vec<Notice>) -> Result<()> {
        if !self.changed_counters.is_empty() || !self.changed_locations.is_empty() {
            self.append_and_commit().await?;
        } else if !self.sees_only_commits() {
            self.end("COMMIT").await?;
        }
        for notice in notices {
            let _ = self.state.notices.send(notice.into());
        }
        self.state.check_files()
    }
}

impl SqliteTransaction {
    pub(super) async fn probe(mut self) -> Result<()> {
        // This fails if another program holds the write lock.
        self.start_writing().await?;
        match self.state.disk {
            DiskHealth::Suspect => self.append_and_commit().await?,
            DiskHealth::Working => self.end("ROLLBACK").await?,
        }
        self.state.check_files()
    }

    /// If nothing else was written, an append is its own transaction: one statement and one sync.
    async fn append_and_commit(&mut self) -> Result<()> {
        if self.state.ownership.is_none() {
            return Err(Error::Refused("only the owner of a SQLite store changes counters".into()));
        }
        let counters = self.changed_counters.iter().map(entry).collect::<Result<Vec<_>>>()?;
        let mut appends = Vec::new();
        if !self.changed_locations.is_empty() {
            let append = self.state.locations.array.prepare(&self.changed_locations);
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
        let mut values = Vec::new();
        for (content, append) in &appends {
            let statement = self.state.array(*content).statement_for(append);
            statements.push(statement.sql);
            values.extend(statement.values);
        }
        if !self.sees_only_commits() {
            statements.push("COMMIT".into());
        }
        let sql = statements.join("; ");

        // Until memory has the appends too, an interruption must lead to recovery.
        self.state.disk = DiskHealth::Suspect;
        let wait = self.commit_wait;
        let writing = self.transition(&sql, values, ConnectionState::OutcomeUnknown);
        match wait {
            CommitWait::Sleep => writing.await?,
            CommitWait::SpinFirst => spin_first(writing).await?,
        };
        for (content, append) in &appends {
            self.state.array(*content).apply(append)?;
            if self.state.array(*content).checkpoint_is_due() {
                self.state.checkpoint_is_due.notify_one();
            }
        }
        if let Some(ownership) = &self.state.ownership {
            ownership.record_commit(self.state.counters.last_commit());
        }
        self.state.connection_state = ConnectionState::Clean;
        self.state.disk = DiskHealth::Working;
        Ok(())
    }
}

fn entry(counter: &Counter) -> Result<Entry> {
    let full = |_| Error::Refused("a SQLite store holds 2^32 counters".into());
    Ok(Entry { index: u32::try_from(counter.cell).map_err(full)?, value: counter.value.pack() })
}

async fn spin_first<T>(work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    let start = Instant::now();
    while start.elapsed() < MAX_SPIN {
        if let Poll::Ready(done) = work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return done;
        }
        std::thread::yield_now();
    }
    work.await
}
