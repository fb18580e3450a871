//! Subscribers, counters and events in SQLite or Postgres.
//!
//! All work happens in a [`Tx`]. The store seals keys and keeps counters durable, and decides
//! nothing about AKA. Dropping a transaction, or any future that uses it, is safe at every point.

mod counter;
#[path = "backend.rs"]
mod database;
mod error;
#[path = "keys/rotation.rs"]
mod key_changes;
#[path = "keys/master_key/mod.rs"]
mod master_key;
mod migrations;
mod notice;
mod postgres;
mod private_file;
#[path = "history/relocate.rs"]
mod relocate;
#[path = "keys/cipher.rs"]
mod sealer;
mod sql;
mod sqlite;
mod tables;
#[cfg(test)]
mod tests;
mod tx;
mod url;
#[path = "keys/vault.rs"]
mod vault;

use aucd_aka::Profile;
use aucd_model::ProfileName;
use tokio::sync::broadcast;

pub use crate::{
    counter::{CardRequest, Counter, CounterValue, Epoch},
    error::{Error, Result},
    master_key::MasterKey,
    notice::{Notice, ReceivedNotice},
    private_file::PrivateFile,
    relocate::Relocation,
    sealer::Ciphertext,
    sqlite::backup,
    tables::*,
    tx::Tx,
    url::DatabaseUrl,
    vault::{EncryptionKey, Vault},
};
use crate::{database::Database, postgres::Postgres, sqlite::Sqlite};

/// Notices that may wait for a slow listener before the oldest is lost.
const NOTICE_BACKLOG: usize = 16_384;

/// How a process uses the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMode {
    /// An owner that serves. It alone creates a store.
    Daemon,
    /// Moves counters. A SQLite file has one owner at a time.
    Exclusive,
    /// Works next to a running daemon, and moves no counter.
    Shared,
}

pub struct Store {
    database: Box<dyn Database>,
    vault: Vault,
    notices: broadcast::Sender<ReceivedNotice>,
}

impl Store {
    pub async fn open(url: &DatabaseUrl, master: &MasterKey, mode: OpenMode) -> Result<Self> {
        let notices = broadcast::Sender::new(NOTICE_BACKLOG);
        let database = open_database(url, mode, notices.clone()).await?;
        let mut tx = administer(&*database).await?;
        if tx.is_blank().await? {
            if mode != OpenMode::Daemon {
                return Err(Error::no_store(url));
            }
            // In the place of a store that was deleted, its cards may come back with no SQN.
            if tx.check_for_restore().await?.detected != Some(RestoreCause::LostCommits) {
                tx.mark_as_current().await?;
            }
            tx.save_profile(&ProfileName::default(), &Profile::default()).await?;
            key_changes::add_first_data_key(&mut tx, master).await?;
            tracing::warn!(database = %url, "created a new store, with no subscribers");
        }
        let wrappings = tx.wrappings().await?;
        tx.commit().await?;
        let vault = Vault::new(master.clone());
        if vault.take_in(&wrappings).await?.is_empty() {
            return Err(Error::wrong_key(master));
        }
        Ok(Self { database, vault, notices })
    }

    /// A transaction in which each subscriber that is read stays locked until the end.
    pub async fn begin(&self) -> Result<Tx> {
        self.database.begin().await.map(Tx::new)
    }

    /// Like [`Self::begin`], and alone among administrative transactions on all replicas.
    pub async fn administer(&self) -> Result<Tx> {
        administer(&*self.database).await
    }

    /// A view of the store as it is at one moment, which locks no row.
    pub async fn snapshot(&self) -> Result<Tx> {
        self.database.snapshot().await.map(Tx::new)
    }

    /// Succeeds if a card could be served now.
    pub async fn probe(&self) -> Result<()> {
        if self.vault.is_locked_out() {
            return Err(Error::Unavailable(format!(
                "{} does not open its new data key",
                self.vault.master
            )));
        }
        self.database.probe(self.vault.wrapping()).await
    }

    /// Lets the owner of a SQLite store hold this many octets of subscribers' rows in memory.
    pub async fn enable_cache(&self, budget: usize) -> Result<()> {
        self.database.cache(budget).await
    }

    /// Overwrites what old rows have left in a SQLite file and its log, in short steps.
    pub async fn wipe_free_space(&self) -> Result<()> {
        self.database.wipe_free_space().await
    }

    /// How many transactions can usefully run at once.
    pub fn concurrency(&self) -> usize {
        self.database.concurrency()
    }

    /// Whether this is the only process that can own the store.
    pub fn is_exclusive(&self) -> bool {
        self.database.is_exclusive()
    }

    pub fn vault(&self) -> &Vault {
        &self.vault
    }

    /// What committed transactions announce from now on, on any replica.
    pub fn notices(&self) -> broadcast::Receiver<ReceivedNotice> {
        self.notices.subscribe()
    }

    /// From now on, this process itself calls back the nodes that its own transactions concern.
    pub fn claim_callbacks(&self) {
        self.database.sign_notices();
    }

    /// Leaves a SQLite store as one file. Nothing is lost if this is never called.
    pub async fn close(&self) {
        self.database.close().await;
    }
}

async fn open_database(
    url: &DatabaseUrl,
    mode: OpenMode,
    notices: broadcast::Sender<ReceivedNotice>,
) -> Result<Box<dyn Database>> {
    let explain = |error: Error| error.while_opening(url);
    Ok(match url {
        DatabaseUrl::Sqlite(path) => {
            Box::new(Sqlite::open(path, mode, notices).await.map_err(explain)?)
        }
        DatabaseUrl::Postgres(options) => {
            Box::new(Postgres::open(options, mode, notices).await.map_err(explain)?)
        }
    })
}

async fn administer(database: &dyn Database) -> Result<Tx> {
    let mut session = database.begin().await?;
    session.exclude_administrators().await?;
    Ok(Tx::new(session))
}
