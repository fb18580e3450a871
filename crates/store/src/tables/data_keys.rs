//! The data keys, each wrapped under every master key that may open the store.

use std::{sync::Arc, time::Duration};

use aucd_model::Time;

use crate::{
    EncryptionKey, Error, Notice, Result, Tx, Vault,
    keys::DataKey,
    sql::{Row, params, scalar},
};

/// A replica that has been silent for longer counts as stopped.
pub const REPLICA_SILENCE: Duration = Duration::from_secs(4);

#[derive(PartialEq, Eq)]
pub(crate) struct Wrapping {
    pub(crate) id: i64,
    pub(crate) time: Time,
    pub(crate) generation: i64,
    pub(crate) label: u8,
    pub(crate) wrapped: Vec<u8>,
}

impl Tx {
    /// All wrappings, with those of the newest data key first.
    async fn data_keys(&mut self, vault: &Vault) -> Result<Vec<Arc<DataKey>>> {
        vault.load(&self.wrappings().await?).await
    }

    /// After this, the vault can decrypt whatever this transaction has read.
    pub async fn refresh_vault(&mut self, vault: &Vault) -> Result<()> {
        // To a node this is a transient failure: a restart with the right master key ends it.
        self.data_keys(vault).await.map(drop).map_err(|error| Error::unavailable(error.cause()))
    }

    /// Needs an administrative transaction. An import may keep the key, since no re-encryption
    /// begins meanwhile.
    pub async fn encryption_key(&mut self, vault: &Vault) -> Result<EncryptionKey> {
        let newest = self.data_keys(vault).await?.into_iter().next();
        newest.map(EncryptionKey).ok_or_else(|| Error::unavailable("it has no data key"))
    }

    /// Whether nothing was ever stored.
    pub(crate) async fn is_blank(&mut self) -> Result<bool> {
        let sql = "SELECT (SELECT count(*) FROM data_keys) + (SELECT count(*) FROM profiles) AS n";
        Ok(scalar(&self.read(sql, params![]).await?)? == 0)
    }

    /// Whether a re-encryption has begun and not ended.
    pub async fn is_resealing(&mut self) -> Result<bool> {
        let sql = "SELECT count(DISTINCT generation) AS n FROM data_keys";
        Ok(scalar(&self.read(sql, params![]).await?)? > 1)
    }

    /// How many running replicas lack the newest data key, or have it from a master key that has
    /// since been retired.
    pub async fn count_outdated_replicas(&mut self) -> Result<i64> {
        let sql = "SELECT count(*) AS n FROM heartbeat WHERE time > $1 AND wrapping NOT IN (
            SELECT id FROM data_keys WHERE generation = (SELECT max(generation) FROM data_keys))";
        scalar(&self.read(sql, params![Time::now().minus(REPLICA_SILENCE)]).await?)
    }

    /// Each data key was wrapped under the newest master key last.
    pub(crate) async fn keep_newest_wrappings(&mut self) -> Result<()> {
        let sql = "DELETE FROM data_keys WHERE id NOT IN (SELECT max(id) FROM data_keys GROUP BY generation)";
        self.write(sql, params![]).await.map(drop)
    }

    /// Ends a re-encryption, once everything is encrypted under `key` or a later one.
    pub async fn delete_data_keys_before(&mut self, key: &EncryptionKey) -> Result<()> {
        self.announce(Notice::Catalogue);
        self.write("DELETE FROM data_keys WHERE generation < $1", params![key.0.generation])
            .await
            .map(drop)
    }

    /// Returns the id of the new row.
    pub(crate) async fn insert_wrapping(
        &mut self,
        generation: i64,
        label: u8,
        wrapped: Vec<u8>,
    ) -> Result<i64> {
        let sql = "INSERT INTO data_keys (time, generation, label, wrapped) VALUES ($1, $2, $3, $4)
            RETURNING id AS n";
        scalar(&self.write(sql, params![Time::now(), generation, label, wrapped]).await?)
    }

    /// The wrappings of the newest data key come first.
    pub(crate) async fn wrappings(&mut self) -> Result<Vec<Wrapping>> {
        let wrapping = |row: &Row| {
            Ok(Wrapping {
                id: row.get("id")?,
                time: Time(row.get("time")?),
                generation: row.get("generation")?,
                label: row.number("label")?,
                wrapped: row.get("wrapped")?,
            })
        };
        let sql = "SELECT id, time, generation, label, wrapped FROM data_keys ORDER BY generation DESC, id";
        self.read(sql, params![]).await?.iter().map(wrapping).collect()
    }
}
