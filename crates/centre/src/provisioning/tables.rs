//! The small tables that a subscriber's row refers to, as one transaction sees them.

use aucd_model::{Error, PlanName, ProfileName, Result, Subscriber};
use aucd_store::{
    Advances, CounterValue, NamedPlan, NamedProfile, PlanId, ProfileId, StoredSubscriber, Tx,
};
use futures_util::future::BoxFuture;

pub struct Tables {
    /// All the profiles, in order of name.
    pub profiles: Vec<NamedProfile>,
    /// All the plans, in order of name.
    pub plans: Vec<NamedPlan>,
    pub advances: Advances,
}

impl Tables {
    pub fn read(tx: &mut Tx) -> BoxFuture<'_, Result<Self>> {
        Box::pin(async move {
            Ok(Self {
                profiles: tx.profiles().await?,
                plans: tx.plans().await?,
                advances: tx.advances().await?,
            })
        })
    }

    /// The subscriber as operators see it.
    pub fn subscriber(&self, stored: &StoredSubscriber) -> Result<Subscriber> {
        Ok(Subscriber {
            imsi: stored.row.imsi,
            algorithm: stored.row.algorithm,
            profile: self.profile(stored.row.profile)?.name.clone(),
            plan: self.plan(stored.row.plan)?.name.clone(),
            sqn_he: stored.counter.value().sqn_he,
            details: stored.row.details.clone(),
            locations: stored.locations.clone(),
        })
    }

    /// Applies the SQN advances that are due to this subscriber. Call it before a change of
    /// profile: the SQNs that a restore has lost were issued under the old profile, so that decides
    /// the step.
    pub(super) fn apply_advances(&self, stored: &mut StoredSubscriber, tx: &mut Tx) -> Result<()> {
        let advanced = self.advanced_counter(stored)?;
        tx.set_counter(&mut stored.counter, advanced);
        Ok(())
    }

    /// The value from which the subscriber's next vector would be issued.
    pub(super) fn advanced_counter(&self, stored: &StoredSubscriber) -> Result<CounterValue> {
        Ok(self.advances.apply(stored.counter.value(), &self.profile(stored.row.profile)?.profile))
    }

    pub(super) fn profile(&self, id: ProfileId) -> Result<&NamedProfile> {
        let found = self.profiles.iter().find(|named| named.id == id);
        found.ok_or_else(|| Error::damaged("a subscriber's profile is missing"))
    }

    pub(super) fn plan(&self, id: PlanId) -> Result<&NamedPlan> {
        let found = self.plans.iter().find(|named| named.id == id);
        found.ok_or_else(|| Error::damaged("a subscriber's plan is missing"))
    }

    pub(super) fn profile_named(&self, name: &ProfileName) -> Result<&NamedProfile> {
        let found = self.profiles.binary_search_by(|named| named.name.cmp(name));
        Ok(&self.profiles[found.map_err(|_| Error::NotFound(format!("profile {name}")))?])
    }

    pub(super) fn plan_named(&self, name: &PlanName) -> Result<&NamedPlan> {
        let found = self.plans.binary_search_by(|named| named.name.cmp(name));
        Ok(&self.plans[found.map_err(|_| Error::NotFound(format!("plan {name}")))?])
    }
}
