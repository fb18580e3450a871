//! Changing the master key, and the data key.
//!
//! A rotation adds wrappings and later removes the others. The data key stays the same, so running
//! daemons notice nothing. A re-encryption adds a data key, and removes the old one when nothing is
//! encrypted under it any more.
//!
//! A token may be slow, so it is asked first, with no transaction open. The transaction that
//! follows checks that the wrappings are still the same, and is the caller's to commit.

use std::sync::Arc;

use aucd_aka::Secret;
use aucd_model::Time;

use crate::{
    Error, MasterKey, Notice, Result, Store, Tx,
    keys::{
        DataKey,
        cipher::{Cipher, FIRST_LABEL},
    },
    tables::Wrapping,
};

impl Store {
    /// When each master key was added, and whether it is this process's, oldest first.
    pub async fn master_keys(&self) -> Result<Vec<(Time, bool)>> {
        master_keys(&self.wrappings().await?, &self.vault.master).await
    }

    /// Lets `master` open the store too. `None` if it could already.
    pub async fn add_master_key(&self, master: &MasterKey) -> Result<Option<Tx>> {
        let wrappings = self.wrappings().await?;
        let mut wrapped = Vec::new();
        for key in self.vault.load(&wrappings).await? {
            wrapped.push((master.wrap(&key.secret).await?, key));
        }
        if master_keys(&wrappings, master).await?.iter().any(|(_, is_this)| *is_this) {
            return Ok(None);
        }
        let mut tx = self.administer_with(&wrappings).await?;
        for (wrapped, key) in wrapped {
            tx.insert_wrapping(key.generation, key.cipher.label, wrapped).await?;
        }
        Ok(Some(tx))
    }

    /// Lets no key but this process's open the store, and says how many others could.
    pub async fn retire_other_master_keys(&self) -> Result<(Tx, usize)> {
        let master = &self.vault.master;
        let wrappings = self.wrappings().await?;
        let masters = master_keys(&wrappings, master).await?;
        if masters.last().is_none_or(|(_, is_this)| !is_this) {
            return Err(Error::Refused(format!(
                "{master} is not the newest master key: retire with the new one as --master-key"
            )));
        }
        let mut tx = self.administer_with(&wrappings).await?;
        tx.keep_newest_wrappings().await?;
        Ok((tx, masters.len() - 1))
    }

    /// Begins a re-encryption. Only the store's one master key wraps the new key: the old data key
    /// must not lead to it.
    pub async fn add_data_key(&self) -> Result<Tx> {
        let master = &self.vault.master;
        let wrappings = self.wrappings().await?;
        let present = match &wrappings[..] {
            [present] => present,
            [newest, .., oldest] if newest.generation != oldest.generation => {
                return Err(Error::Refused("another reseal has begun meanwhile".into()));
            }
            _ => {
                let reason = "more than one master key opens the store: finish the rotation with `aucd keys retire`";
                return Err(Error::Refused(reason.into()));
            }
        };
        if master.unwrap(&present.wrapped).await?.is_none() {
            let reason = "this daemon was started with a master key that is now retired: restart it with the new one";
            return Err(Error::Refused(reason.into()));
        }
        let secret = new_key();
        let wrapped = master.wrap(&secret).await?;
        let generation = Time::now().0.max(present.generation + 1);
        let label = present.label % u8::MAX + 1;

        let mut tx = self.administer_with(&wrappings).await?;
        let wrapping = tx.insert_wrapping(generation, label, wrapped).await?;
        tx.announce(Notice::Catalogue);
        let cipher = Cipher::new(&secret, label);
        self.vault.expect(Arc::new(DataKey { generation, wrapping, secret, cipher }));
        Ok(tx)
    }

    async fn wrappings(&self) -> Result<Vec<Wrapping>> {
        self.begin().await?.wrappings().await
    }

    async fn administer_with(&self, wrappings: &[Wrapping]) -> Result<Tx> {
        let mut tx = self.administer().await?;
        if tx.wrappings().await? != wrappings {
            return Err(Error::Refused(
                "the store's keys were changed meanwhile: run this again".into(),
            ));
        }
        Ok(tx)
    }
}

pub(crate) async fn add_first_data_key(tx: &mut Tx, master: &MasterKey) -> Result<()> {
    let wrapped = master.wrap(&new_key()).await?;
    tx.insert_wrapping(0, FIRST_LABEL, wrapped).await.map(drop)
}

async fn master_keys(wrappings: &[Wrapping], master: &MasterKey) -> Result<Vec<(Time, bool)>> {
    let mut masters = Vec::new();
    for wrapping in wrappings.iter().filter(|it| it.generation == wrappings[0].generation) {
        masters.push((wrapping.time, master.unwrap(&wrapping.wrapped).await?.is_some()));
    }
    Ok(masters)
}

fn new_key() -> Secret<32> {
    Secret::generate(&mut rand::rng())
}
