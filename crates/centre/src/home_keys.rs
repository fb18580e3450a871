//! Home network keys, and the SUCIs that they open (TS 33.501 6.12).

use std::num::NonZeroU8;

use aucd_aka::{
    Imsi, Invalid, Secret,
    suci::{HomeNetworkKey, Scheme, SupiOrSuci},
};
use aucd_store::NodeName;

use crate::{Centre, Error, Result, commit_audited};

impl Centre {
    /// The SIDF. It touches no counter.
    pub fn reveal(&self, identity: &SupiOrSuci) -> std::result::Result<Imsi, Invalid> {
        match identity {
            SupiOrSuci::Clear(imsi) => Ok(*imsi),
            SupiOrSuci::Concealed(suci) => match self.catalogue.get().home_keys.get(&suci.key_id) {
                Some(key) => key.reveal(suci),
                None => Err(Invalid::new(format!("there is no home network key {}", suci.key_id))),
            },
        }
    }

    /// In order of key id.
    pub async fn home_keys(&self, caller: &NodeName) -> Result<Vec<(u8, HomeNetworkKey)>> {
        self.in_turn(caller, async {
            let keys = self.store.snapshot().await?.home_keys(self.store.vault()).await?;
            Ok(keys.into_iter().collect())
        })
        .await
    }

    /// Imports `private`, or without it makes a new key.
    pub async fn create_home_key(
        &self,
        caller: &NodeName,
        id: NonZeroU8,
        scheme: Scheme,
        private: Option<Secret<32>>,
    ) -> Result<HomeNetworkKey> {
        let key = match private {
            Some(private) => {
                HomeNetworkKey::new(scheme, private).map_err(|it| it.of("private_key"))?
            }
            None => HomeNetworkKey::generate(scheme, &mut rand::rng()),
        };
        self.in_turn(caller, async {
            let mut tx = self.store.administer().await?;
            if tx.home_keys(self.store.vault()).await?.contains_key(&id.get()) {
                return Err(Error::AlreadyExists(format!("home network key {id}")));
            }
            tx.insert_home_key(self.store.vault(), id.get(), &key).await?;
            commit_audited(tx, caller, "home-key.create", None, format!("{id}: {scheme}")).await?;
            self.reload_catalogue().await
        })
        .await?;
        Ok(key)
    }

    pub async fn delete_home_key(&self, caller: &NodeName, id: NonZeroU8) -> Result<()> {
        self.in_turn(caller, async {
            let mut tx = self.store.administer().await?;
            if !tx.delete_home_key(id.get()).await? {
                return Err(Error::NotFound(format!("home network key {id}")));
            }
            commit_audited(tx, caller, "home-key.delete", None, id.to_string()).await?;
            self.reload_catalogue().await
        })
        .await
    }
}
