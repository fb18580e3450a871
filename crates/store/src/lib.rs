//! Subscribers, counters and events in SQLite or Postgres.
//!
//! All work happens in a [`Tx`]. The store encrypts keys and keeps counters durable, and decides
//! nothing about AKA. Dropping a transaction, or any future that uses it, is safe at every point.

mod backend;
mod check;
mod counter;
mod error;
mod history;
mod keys;
mod migrations;
mod notice;
mod postgres;
mod private_file;
mod sql;
mod sqlite;
mod tables;
#[cfg(test)]
mod tests;
mod tx;
mod url;

use aucd_aka::Profile;
use aucd_model::ProfileName;
use tokio::sync::broadcast;

use crate::backend::Backend;
pub use crate::{
    check::check,
    counter::{CardRequest, Counter, CounterValue, Epoch},
    error::{Cause, Error, FailureKind, Result},
    history::{Advances, Relocation, RestoreCause, RestoreCheck},
    keys::{Ciphertext, EncryptionKey, MasterKey, Vault},
    notice::{Notice, ReceivedNotice},
    private_file::PrivateFile,
    sqlite::{accept_damage, backup},
    tables::*,
    tx::Tx,
    url::DatabaseUrl,
};

/// How many notices may wait for a slow listener before the oldest is lost.
const NOTICE_BACKLOG: usize = 16_384;

/// How a process uses the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMode {
    /// The process serves requests. Only this mode creates a store.
    Daemon,
    /// The process may change counters. On SQLite it owns the file, so no daemon may be running.
    Exclusive,
    /// The process works next to a running daemon, and changes no counter.
    Shared,
}

pub struct Store {
    backend: Backend,
    vault: Vault,
    notices: broadcast::Sender<ReceivedNotice>,
}

impl Store {
    pub async fn open(url: &DatabaseUrl, master: &MasterKey, mode: OpenMode) -> Result<Self> {
        let notices = broadcast::Sender::new(NOTICE_BACKLOG);
        let backend = Backend::open(url, mode, notices.clone()).await?;
        let mut tx = backend.administer().await?;
        if tx.is_blank().await? {
            if mode != OpenMode::Daemon {
                return Err(Error::no_store(url));
            }
            // A new store that replaces a deleted one keeps the evidence of lost commits, since the
            // old cards may be added again with no SQN.
            if tx.check_for_restore().await?.detected != Some(RestoreCause::LostCommits) {
                tx.mark_as_current().await?;
            }
            tx.save_profile(&ProfileName::default(), &Profile::default()).await?;
            keys::add_first_data_key(&mut tx, master).await?;
            tracing::warn!(database = %url, "created a new store, with no subscribers");
        }
        let wrappings = tx.wrappings().await?;
        tx.commit().await?;
        let vault = Vault::new(master.clone());
        if vault.load(&wrappings).await?.is_empty() {
            return Err(Error::wrong_key(master));
        }
        Ok(Self { backend, vault, notices })
    }

    /// A transaction in which each subscriber that is read stays locked until the end.
    pub async fn begin(&self) -> Result<Tx> {
        self.backend.begin().await
    }

    /// Like [`Self::begin`], but waits until no other administrative transaction runs on any replica.
    pub async fn administer(&self) -> Result<Tx> {
        self.backend.administer().await
    }

    /// A view of the store as it is at one moment, which locks no row.
    pub async fn snapshot(&self) -> Result<Tx> {
        self.backend.snapshot().await
    }

    /// Succeeds if a card could be served now.
    pub async fn probe(&self) -> Result<()> {
        if self.vault.is_locked_out() {
            return Err(Error::unavailable(format!(
                "{} does not open its new data key",
                self.vault.master
            )));
        }
        match &self.backend {
            Backend::Sqlite(sqlite) => sqlite.probe().await,
            Backend::Postgres(postgres) => postgres.probe(self.vault.wrapping()).await,
        }
    }

    /// Lets the owner of a SQLite store hold this many octets of subscribers' rows in memory.
    /// Postgres has no such cache, since other replicas change its rows too.
    pub async fn enable_cache(&self, budget: usize) -> Result<()> {
        let Backend::Sqlite(sqlite) = &self.backend else { return Ok(()) };
        sqlite.enable_cache(budget).await
    }

    /// Overwrites what old rows have left in a SQLite file and its log, in short steps. On
    /// Postgres, old versions of rows are beyond the reach of a client.
    pub async fn wipe_free_space(&self) -> Result<()> {
        let Backend::Sqlite(sqlite) = &self.backend else { return Ok(()) };
        sqlite.wipe_free_space().await
    }

    /// How many transactions can usefully run at once.
    pub fn concurrency(&self) -> usize {
        match self.backend {
            Backend::Sqlite(_) => 1,
            Backend::Postgres(_) => postgres::CONCURRENCY,
        }
    }

    /// Whether this is the only process that can own the store.
    pub fn is_exclusive(&self) -> bool {
        matches!(self.backend, Backend::Sqlite(_))
    }

    pub fn vault(&self) -> &Vault {
        &self.vault
    }

    /// What committed transactions announce from now on, on any replica.
    pub fn notices(&self) -> broadcast::Receiver<ReceivedNotice> {
        self.notices.subscribe()
    }

    /// From now on, only this process makes the HTTP callbacks that its own transactions call for.
    /// On SQLite that is always so, since no other process receives its notices.
    pub fn claim_callbacks(&self) {
        if let Backend::Postgres(postgres) = &self.backend {
            postgres.claim_callbacks();
        }
    }

    /// Copies what SQLite's write-ahead log holds into the main file, if no reader prevents that.
    pub async fn empty_log(&self) {
        if let Backend::Sqlite(sqlite) = &self.backend {
            sqlite.empty_log().await;
        }
    }

    /// Leaves a SQLite store as one file. Nothing is lost if this is never called.
    pub async fn close(&self) {
        match &self.backend {
            Backend::Sqlite(sqlite) => sqlite.empty_log().await,
            Backend::Postgres(postgres) => postgres.close(),
        }
    }
}
