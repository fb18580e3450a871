//! The data keys, each wrapped under every master key that may open the store.
//!
//! A rotation adds wrappings and later removes the others. The data key stays the same, so running
//! daemons notice nothing. A reseal adds a data key, and removes the old one when nothing is sealed
//! under it any more.

use std::{sync::Arc, time::Duration};

use aucd_aka::Secret;
use aucd_model::Time;

use crate::{
    Error, MasterKey, Notice, Result, SealingKey, Tx, Vault,
    sealer::{FIRST_LABEL, Sealer},
    sql::{Row, params},
    vault::DataKey,
};

/// A replica that has been silent for longer counts as stopped.
pub const REPLICA_SILENCE: Duration = Duration::from_secs(4);

struct Wrapping {
    id: i64,
    time: Time,
    generation: i64,
    label: u8,
    wrapped: Vec<u8>,
}

impl Tx {
    /// Takes in the data keys that a reseal has made since, and returns all, newest first.
    pub(crate) async fn data_keys(&mut self, vault: &Vault) -> Result<Vec<Arc<DataKey>>> {
        let wrappings = self.wrappings().await?;
        let mut keys = Vec::new();
        for generation in wrappings.chunk_by(|a, b| a.generation == b.generation) {
            keys.push(match vault.key_of(generation[0].generation) {
                Some(known) => known,
                None => unwrap_any(generation, &vault.master).await?,
            });
        }
        vault.set_live_keys(keys.clone());
        Ok(keys)
    }

    /// After this, the vault opens whatever this transaction has read.
    pub async fn refresh_vault(&mut self, vault: &Vault) -> Result<()> {
        // To a node this is a passing fault: a restart with the right master key ends it.
        self.data_keys(vault)
            .await
            .map(drop)
            .map_err(|error| Error::Unavailable(error.cause().into()))
    }

    /// For an administrative transaction. An import may keep it, since no reseal begins meanwhile.
    pub async fn sealing_key(&mut self, vault: &Vault) -> Result<SealingKey> {
        let newest = self.data_keys(vault).await?.into_iter().next();
        newest.map(SealingKey).ok_or_else(|| Error::Unavailable("it has no data key".into()))
    }

    /// Lets `master` open the store too. False if it could already.
    pub async fn add_master_key(&mut self, vault: &Vault, master: &MasterKey) -> Result<bool> {
        let mut wrapped = Vec::new();
        for key in self.data_keys(vault).await? {
            wrapped.push((master.wrap(&key.secret).await?, key));
        }
        if self.master_keys(master).await?.iter().any(|(_, is_this)| *is_this) {
            return Ok(false);
        }
        for (wrapped, key) in wrapped {
            self.insert_wrapping(key.generation, key.sealer.label, wrapped).await?;
        }
        Ok(true)
    }

    /// Lets no key but `master` open the store, and says how many others could.
    pub async fn retire_other_master_keys(&mut self, master: &MasterKey) -> Result<usize> {
        let masters = self.master_keys(master).await?;
        if masters.last().is_none_or(|(_, is_this)| !is_this) {
            return Err(Error::Refused(format!(
                "{master} is not the newest master key: retire with the new one as --master-key"
            )));
        }
        // Each data key has been wrapped under the newest master key last.
        let sql = "DELETE FROM data_keys WHERE id NOT IN (SELECT max(id) FROM data_keys GROUP BY generation)";
        self.write(sql, params![]).await?;
        Ok(masters.len() - 1)
    }

    /// Oldest first: when each master key was added, and whether it is `master`.
    pub async fn master_keys(&mut self, master: &MasterKey) -> Result<Vec<(Time, bool)>> {
        let wrappings = self.wrappings().await?;
        let mut masters = Vec::new();
        for wrapping in wrappings.iter().filter(|it| it.generation == wrappings[0].generation) {
            masters.push((wrapping.time, master.unwrap(&wrapping.wrapped).await?.is_some()));
        }
        Ok(masters)
    }

    /// Whether nothing was ever stored.
    pub(crate) async fn is_blank(&mut self) -> Result<bool> {
        let sql = "SELECT (SELECT count(*) FROM data_keys) + (SELECT count(*) FROM profiles) AS n";
        Ok(Self::scalar(&self.read(sql, params![]).await?)? == 0)
    }

    pub(crate) async fn insert_first_data_key(&mut self, master: &MasterKey) -> Result<()> {
        let wrapped = master.wrap(&new_key()).await?;
        self.insert_wrapping(0, FIRST_LABEL, wrapped).await
    }

    /// Whether a reseal has begun and not ended.
    pub async fn is_resealing(&mut self) -> Result<bool> {
        let sql = "SELECT count(DISTINCT generation) AS n FROM data_keys";
        Ok(Self::scalar(&self.read(sql, params![]).await?)? > 1)
    }

    /// How many running replicas have a master key that has been retired since they started.
    pub async fn count_outdated_replicas(&mut self) -> Result<i64> {
        let sql = "SELECT count(*) AS n FROM heartbeat
            WHERE time > $1 AND wrapping NOT IN (SELECT id FROM data_keys)";
        Self::scalar(&self.read(sql, params![Time::now().minus(REPLICA_SILENCE)]).await?)
    }

    /// Begins a reseal. Only the store's one master key wraps the new key: the old data key must
    /// not lead to it.
    pub async fn insert_data_key(&mut self, vault: &Vault) -> Result<()> {
        let [present] = &self.wrappings().await?[..] else {
            let reason = "more than one master key opens the store: finish the rotation with `aucd keys retire`";
            return Err(Error::Refused(reason.into()));
        };
        if vault.master.unwrap(&present.wrapped).await?.is_none() {
            let reason = "this daemon was started with a master key that is now retired: restart it with the new one";
            return Err(Error::Refused(reason.into()));
        }
        let wrapped = vault.master.wrap(&new_key()).await?;
        let generation = Time::now().0.max(present.generation + 1);
        self.announce(Notice::Catalogue);
        self.insert_wrapping(generation, present.label % u8::MAX + 1, wrapped).await
    }

    /// Ends a reseal, once `key` or a later one has sealed everything.
    pub async fn delete_data_keys_before(&mut self, key: &SealingKey) -> Result<()> {
        self.announce(Notice::Catalogue);
        self.write("DELETE FROM data_keys WHERE generation < $1", params![key.0.generation])
            .await
            .map(drop)
    }

    async fn insert_wrapping(
        &mut self,
        generation: i64,
        label: u8,
        wrapped: Vec<u8>,
    ) -> Result<()> {
        let values = params![Time::now(), generation, label, wrapped];
        self.insert_rows("data_keys", "time, generation, label, wrapped", "", values).await
    }

    /// The newest data key's first.
    async fn wrappings(&mut self) -> Result<Vec<Wrapping>> {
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

fn new_key() -> Secret<32> {
    Secret::generate(&mut rand::rng())
}

async fn unwrap_any(wrappings: &[Wrapping], master: &MasterKey) -> Result<Arc<DataKey>> {
    for &Wrapping { id, generation, label, ref wrapped, .. } in wrappings {
        if let Some(secret) = master.unwrap(wrapped).await? {
            let sealer = Sealer::new(&secret, label);
            return Ok(Arc::new(DataKey { generation, wrapping: id, secret, sealer }));
        }
    }
    Err(Error::wrong_key(master))
}
