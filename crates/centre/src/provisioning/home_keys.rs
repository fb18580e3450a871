//! The home network keys that de-conceal SUCIs (TS 33.501 6.12).

use std::{collections::BTreeMap, num::NonZeroU8};

use aucd_aka::{
    Secret,
    suci::{HomeNetworkKey, Scheme},
};
use aucd_model::{Error, Result};
use futures_util::future::BoxFuture;

use super::{Administering, Reading};

impl<'a> Reading<'a> {
    /// Returns all the keys, by key id.
    pub fn home_keys(self) -> BoxFuture<'a, Result<BTreeMap<u8, HomeNetworkKey>>> {
        Box::pin(self.read(move |mut tx| async move { Ok(tx.home_keys(self.vault()).await?) }))
    }
}

impl<'a> Administering<'a> {
    /// Imports `private`, or generates a new key if it is `None`.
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

    pub fn delete_home_key(self, id: NonZeroU8) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.change(move |mut tx| async move {
            if !tx.delete_home_key(id.get()).await? {
                return Err(Error::NotFound(format!("home network key {id}")));
            }
            tx.commit("home-key.delete", None, id.to_string()).await
        }))
    }
}
