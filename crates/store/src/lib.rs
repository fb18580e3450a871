//! Subscribers, counters and events in SQLite or Postgres.
//!
//! All work happens in a [`Tx`]. The store seals keys and keeps counters durable, and decides
//! nothing about AKA. Dropping a transaction, or any future that uses it, is safe at every point.

mod counter;
mod error;
mod master_key;
mod migrations;
#[path = "../../model/src/names.rs"]
mod names;
mod notice;
mod postgres;
mod private_file;
mod relocate;
mod sql;
mod sqlite;
mod tables;
#[cfg(test)]
mod tests;
mod tx;
mod url;
mod vault;

use std::sync::Arc;

use aucd_aka::Profile;
use tokio::sync::broadcast;

pub use crate::{
    counter::{Counter, CounterValue, Epoch},
    error::{Error, Result},
    master_key::{KeyFile, MasterKey},
    names::{Apn, Domain, Imei, Msisdn, NodeName, ProfileName, Time},
    notice::{CancelReason, Notice},
    private_file::PrivateFile,
    relocate::Relocation,
    sqlite::backup,
    tables::*,
    tx::Tx,
    url::DatabaseUrl,
    vault::{Sealed, Vault},
};
use crate::{postgres::Postgres, sqlite::Sqlite, tx::Link};

/// Notices that may wait for a slow listener before the oldest is lost.
const NOTICE_BACKLOG: usize = 16_384;

/// How a process uses the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// An owner that serves. It alone creates a store.
    Daemon,
    /// Moves counters. A SQLite file has one owner at a time.
    Owner,
    /// Works next to a running daemon, and moves no counter.
    Beside,
}

pub struct Store {
    database: Database,
    vault: Vault,
    notices: broadcast::Sender<Notice>,
}

enum Database {
    Sqlite(Arc<Sqlite>),
    Postgres(Postgres),
}

impl Store {
    pub async fn open(url: &DatabaseUrl, master: &dyn MasterKey, access: Access) -> Result<Self> {
        let notices = broadcast::Sender::new(NOTICE_BACKLOG);
        let database = Database::open(url, access, &notices).await?;
        let mut tx = database.begin(&notices).await?;
        tx.exclude_administrators().await?;
        let vault = match tx.open_vault(master).await? {
            Some(vault) => vault,
            None if access != Access::Daemon => return Err(Error::no_store(url)),
            None => {
                tracing::warn!(database = %url, "created a new store, with no subscribers");
                tx.mend_lineage().await?;
                tx.save_profile(&ProfileName::default(), &Profile::default()).await?;
                tx.create_vault(master).await?
            }
        };
        tx.commit().await?;
        Ok(Self { database, vault, notices })
    }

    /// A transaction in which each subscriber that is read stays locked until the end.
    pub async fn begin(&self) -> Result<Tx> {
        self.database.begin(&self.notices).await
    }

    /// Like [`Self::begin`], and alone among administrative transactions on all replicas.
    pub async fn administer(&self) -> Result<Tx> {
        let mut tx = self.begin().await?;
        tx.exclude_administrators().await?;
        Ok(tx)
    }

    /// A view of the store as it is at one moment, which locks no row.
    pub async fn snapshot(&self) -> Result<Tx> {
        let link = match &self.database {
            Database::Sqlite(sqlite) => Link::Sqlite(sqlite.snapshot().await?),
            Database::Postgres(postgres) => Link::Postgres(postgres.snapshot().await?.into()),
        };
        Ok(Tx::new(link, self.notices.clone()))
    }

    /// Succeeds if a counter could be committed now.
    pub async fn probe(&self) -> Result<()> {
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.probe().await,
            Database::Postgres(postgres) => postgres.probe().await,
        }
    }

    /// How many transactions can usefully run at once.
    pub fn concurrency(&self) -> usize {
        match self.database {
            Database::Sqlite(_) => 1,
            Database::Postgres(_) => postgres::CONCURRENCY,
        }
    }

    /// Whether this is the only process that can own the store.
    pub fn is_exclusive(&self) -> bool {
        matches!(self.database, Database::Sqlite(_))
    }

    pub fn vault(&self) -> &Vault {
        &self.vault
    }

    /// What committed transactions announce from now on, on any replica.
    pub fn notices(&self) -> broadcast::Receiver<Notice> {
        self.notices.subscribe()
    }

    /// Leaves a SQLite store as one file. Nothing is lost if this is never called.
    pub async fn close(&self) {
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.checkpoint().await,
            Database::Postgres(postgres) => postgres.close(),
        }
    }
}

impl Database {
    async fn open(
        url: &DatabaseUrl,
        access: Access,
        notices: &broadcast::Sender<Notice>,
    ) -> Result<Self> {
        let opened = match url {
            DatabaseUrl::Sqlite(path) => Sqlite::open(path, access).await.map(Self::Sqlite),
            DatabaseUrl::Postgres(options) => {
                Postgres::open(options, access, notices.clone()).await.map(Self::Postgres)
            }
        };
        opened.map_err(|error| error.while_opening(url))
    }

    async fn begin(&self, notices: &broadcast::Sender<Notice>) -> Result<Tx> {
        let link = match self {
            Self::Sqlite(sqlite) => Link::Sqlite(sqlite.begin().await?),
            Self::Postgres(postgres) => Link::Postgres(postgres.begin().await?.into()),
        };
        Ok(Tx::new(link, notices.clone()))
    }
}
