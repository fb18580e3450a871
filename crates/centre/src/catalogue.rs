//! The small tables that requests consult, kept in memory.
//!
//! A change shows here before its caller is answered, and on other replicas when its notice
//! arrives or at the next tidying. Being a moment behind never repeats an SQN: under any profile
//! and any IND, the next SQN is above SQN_HE. The advances alone must be current, and are checked
//! whenever cards are read.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock},
};

use aucd_access::Serving;
use aucd_aka::{Imsi, suci::HomeNetworkKey};
use aucd_model::{Error, FiveGMethod, Plan, PlanName, Result, Subscription};
use aucd_store::{Advances, NamedProfile, PlanId, ProfileId, StoredSubscriber, Tx, Vault};
use tokio::sync::Mutex;

use crate::{Centre, advance::log_new_advances, ind::Nodes};

#[derive(Default)]
pub(crate) struct Catalogue {
    profiles: BTreeMap<ProfileId, Arc<NamedProfile>>,
    plans: BTreeMap<PlanId, (PlanName, Arc<Plan>)>,
    pub(crate) advances: Advances,
    pub(crate) nodes: Nodes,
    pub(crate) home_keys: BTreeMap<u8, HomeNetworkKey>,
}

impl Catalogue {
    pub(crate) fn profile(&self, id: ProfileId) -> Result<&Arc<NamedProfile>> {
        self.profiles.get(&id).ok_or_else(|| Error::damaged("a subscriber's profile is missing"))
    }

    pub(crate) fn plan_name(&self, id: PlanId) -> Option<&PlanName> {
        self.plans.get(&id).map(|(name, _)| name)
    }

    pub(crate) fn subscription(
        &self,
        StoredSubscriber { row, locations, .. }: &StoredSubscriber,
    ) -> Result<Subscription> {
        let (_, plan) = self
            .plans
            .get(&row.plan)
            .ok_or_else(|| Error::damaged("a subscriber's plan is missing"))?;
        Ok(Subscription {
            imsi: row.imsi,
            plan: plan.clone(),
            details: row.details.clone(),
            locations: locations.clone(),
        })
    }
}

#[derive(Default)]
pub(crate) struct Cache {
    current: RwLock<Arc<Catalogue>>,
    /// Keeps an older reading from replacing a newer one.
    reloading: Mutex<()>,
}

impl Cache {
    pub(crate) fn get(&self) -> Arc<Catalogue> {
        self.current.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) async fn reload(&self, tx: &mut Tx, vault: &Vault) -> Result<Arc<Catalogue>> {
        let _alone = self.reloading.lock().await;
        let catalogue = Arc::new(Catalogue {
            profiles: tx.profiles().await?.into_iter().map(|it| (it.id, Arc::new(it))).collect(),
            plans: tx
                .plans()
                .await?
                .into_iter()
                .map(|it| (it.id, (it.name, Arc::new(it.plan))))
                .collect(),
            advances: tx.advances().await?,
            nodes: Nodes::new(tx.nodes().await?),
            home_keys: tx.home_keys(vault).await?,
        });
        log_new_advances(&self.get().advances, &catalogue.advances);
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = catalogue.clone();
        Ok(catalogue)
    }
}

impl Centre {
    /// It needs the database only if the plans differ in this.
    pub async fn five_g_method(&self, serving: &Serving, imsi: Imsi) -> Result<FiveGMethod> {
        let usual = FiveGMethod::default();
        if self.catalogue.get().plans.values().all(|(_, plan)| plan.five_g_method == usual) {
            return Ok(usual);
        }
        Ok(self.subscription(serving, imsi).await?.plan.five_g_method)
    }

    /// One that has the plans of these subscribers, which another replica may have only just made.
    pub(crate) async fn catalogue_for(
        &self,
        subscribers: &[StoredSubscriber],
        tx: &mut Tx,
    ) -> Result<Arc<Catalogue>> {
        let catalogue = self.catalogue.get();
        if subscribers.iter().all(|stored| catalogue.plans.contains_key(&stored.row.plan)) {
            return Ok(catalogue);
        }
        self.catalogue.reload(tx, self.store.vault()).await
    }

    pub(crate) async fn reload_catalogue(&self) -> Result<()> {
        self.catalogue.reload(&mut self.store.begin().await?, self.store.vault()).await.map(drop)
    }
}
