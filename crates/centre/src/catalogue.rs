//! The small tables that requests consult, kept in memory.
//!
//! A change shows here before its caller is answered, and on other replicas when its notice
//! arrives or at the next tidying. Being a moment behind never repeats an SQN: under any profile
//! and any IND, the next SQN is above SQN_HE.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock},
};

use aucd_aka::suci::HomeNetworkKey;
use aucd_store::{Card, NamedProfile, ProfileId, Tx, Vault};
use tokio::sync::Mutex;

use crate::{Centre, Error, Result, ind::Nodes};

#[derive(Default)]
pub(crate) struct Catalogue {
    profiles: BTreeMap<ProfileId, Arc<NamedProfile>>,
    pub(crate) nodes: Nodes,
    pub(crate) home_keys: BTreeMap<u8, HomeNetworkKey>,
}

impl Catalogue {
    pub(crate) fn profile(&self, id: ProfileId) -> Result<&Arc<NamedProfile>> {
        self.profiles.get(&id).ok_or_else(|| Error::damaged("a subscriber's profile is missing"))
    }
}

#[derive(Default)]
pub(crate) struct Cache {
    current: RwLock<Arc<Catalogue>>,
    /// Keeps an older reading from replacing a newer one.
    reloading: Mutex<()>,
    /// Keeps the first requests of a new node from all going to the database.
    pub(crate) enrolling: Mutex<()>,
}

impl Cache {
    pub(crate) fn get(&self) -> Arc<Catalogue> {
        self.current.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) async fn reload(&self, tx: &mut Tx, vault: &Vault) -> Result<Arc<Catalogue>> {
        let _alone = self.reloading.lock().await;
        let catalogue = Arc::new(Catalogue {
            profiles: tx.profiles().await?.into_iter().map(|it| (it.id, Arc::new(it))).collect(),
            nodes: Nodes::new(tx.nodes().await?),
            home_keys: tx.home_keys(vault).await?,
        });
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = catalogue.clone();
        Ok(catalogue)
    }
}

impl Centre {
    /// One that has the profiles of these cards, which another replica may have only just made.
    pub(crate) async fn catalogue_for(
        &self,
        cards: &[Card],
        tx: &mut Tx,
    ) -> Result<Arc<Catalogue>> {
        let catalogue = self.catalogue.get();
        if cards.iter().all(|card| catalogue.profile(card.profile).is_ok()) {
            return Ok(catalogue);
        }
        self.catalogue.reload(tx, self.store.vault()).await
    }

    pub(crate) async fn reload_catalogue(&self) -> Result<()> {
        self.catalogue.reload(&mut self.store.begin().await?, self.store.vault()).await.map(drop)
    }
}
