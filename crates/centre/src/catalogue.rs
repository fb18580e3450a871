//! The small tables that requests consult, kept in memory.
//!
//! A change shows here before its caller is answered, and on other replicas when its notice
//! arrives or at the next housekeeping. Being a moment behind never repeats an SQN: under any
//! profile and any IND, the next SQN is above SQN_HE. The SQN advances alone must be current, and
//! are checked whenever cards are read.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock},
};

use aucd_aka::suci::HomeNetworkKey;
use aucd_model::{Error, Plan, PlanName, Result, Subscription};
use aucd_store::{Advances, NamedProfile, PlanId, ProfileId, Store, StoredSubscriber, Tx};
use time::UtcDateTime;
use tokio::sync::Mutex;

use crate::authentication::Nodes;

/// The small tables as one transaction saw them.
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

    pub(crate) fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.plans.values().map(|(_, plan)| &**plan)
    }

    pub(crate) fn plan_name(&self, id: PlanId) -> Option<&PlanName> {
        self.plans.get(&id).map(|(name, _)| name)
    }

    /// The subscriber's data as serving nodes get it.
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

/// The newest [`Catalogue`] that this replica has read.
pub(crate) struct CatalogueCache {
    store: Arc<Store>,
    current: RwLock<Arc<Catalogue>>,
    /// Held during a reload, so that an older reading never replaces a newer one.
    reloading: Mutex<()>,
}

impl CatalogueCache {
    /// The cache is empty until its first reload.
    pub(crate) fn new(store: Arc<Store>) -> Self {
        Self { store, current: RwLock::default(), reloading: Mutex::default() }
    }

    pub(crate) fn get(&self) -> Arc<Catalogue> {
        self.current.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// A catalogue that has the plans of these subscribers, even one that another replica has only
    /// just created.
    pub(crate) async fn with_plans_of(
        &self,
        subscribers: &[StoredSubscriber],
        tx: &mut Tx,
    ) -> Result<Arc<Catalogue>> {
        let catalogue = self.get();
        if subscribers.iter().all(|stored| catalogue.plans.contains_key(&stored.row.plan)) {
            return Ok(catalogue);
        }
        self.reload_in(tx).await
    }

    /// Reads the tables again, in a transaction of its own.
    pub(crate) async fn reload(&self) -> Result<()> {
        self.reload_in(&mut self.store.begin().await?).await.map(drop)
    }

    pub(crate) async fn reload_in(&self, tx: &mut Tx) -> Result<Arc<Catalogue>> {
        let _reloading = self.reloading.lock().await;
        let profiles = tx.profiles().await?;
        let plans = tx.plans().await?;
        let catalogue = Arc::new(Catalogue {
            profiles: profiles.into_iter().map(|it| (it.id, Arc::new(it))).collect(),
            plans: plans.into_iter().map(|it| (it.id, (it.name, Arc::new(it.plan)))).collect(),
            advances: tx.advances().await?,
            nodes: Nodes::new(tx.nodes().await?),
            home_keys: tx.home_keys(self.store.vault()).await?,
        });
        log_new_advances(&self.get().advances, &catalogue.advances);
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = catalogue.clone();
        Ok(catalogue)
    }
}

/// A restore loses the SQN advances made since its backup, and the operator has to repeat them. So
/// each advance is in the log before a vector depends on it, whoever made it.
fn log_new_advances(known: &Advances, found: &Advances) {
    let same = known.all().iter().zip(found.all()).take_while(|(a, b)| a.time == b.time).count();
    for advance in &found.all()[same..] {
        let made = UtcDateTime::from_unix_timestamp_nanos(i128::from(advance.time.0) * 1000);
        let made = made.unwrap_or(UtcDateTime::MAX).to_string();
        // After a restore, operators search the logs of every release for these words.
        tracing::info!(made, steps = advance.steps, "the counters include a move");
    }
}
