//! The home network keys that open SUCIs (TS 33.501 6.12).

use std::{collections::BTreeMap, num::NonZeroU8};

use aucd_aka::{
    Secret,
    suci::{HomeNetworkKey, Scheme},
};
use aucd_model::{Error, Result};

use super::{Administering, Reading};

impl Reading<'_> {
    /// By key id.
    pub async fn home_keys(self) -> Result<BTreeMap<u8, HomeNetworkKey>> {
        self.look(|mut tx| async move { Ok(tx.home_keys(self.vault()).await?) }).await
    }
}

impl Administering<'_> {
    /// Imports `private`, or without it makes a new key.
    pub async fn create_home_key(
        self,
        id: NonZeroU8,
        scheme: Scheme,
        private: Option<Secret<32>>,
    ) -> Result<HomeNetworkKey> {
        let key = match private {
            Some(private) => {
                HomeNetworkKey::new(scheme, private).map_err(|why| why.of("private_key"))?
            }
            None => HomeNetworkKey::generate(scheme, &mut rand::rng()),
        };
        self.change(|mut tx| async move {
            if tx.home_keys(self.vault()).await?.contains_key(&id.get()) {
                return Err(Error::AlreadyExists(format!("home network key {id}")));
            }
            tx.insert_home_key(self.vault(), id.get(), &key).await?;
            tx.commit("home-key.create", None, format!("{id}: {scheme}")).await?;
            Ok(key)
        })
        .await
    }

    pub async fn delete_home_key(self, id: NonZeroU8) -> Result<()> {
        self.change(|mut tx| async move {
            if !tx.delete_home_key(id.get()).await? {
                return Err(Error::NotFound(format!("home network key {id}")));
            }
            tx.commit("home-key.delete", None, id.to_string()).await
        })
        .await
    }
}
