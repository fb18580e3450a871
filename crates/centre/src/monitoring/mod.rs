//! What operators can see of the centre's work: metrics, activity, refusals, audit records, and
//! whether the database answers.

mod activity;
mod audit;
mod failure_log;
mod metrics;
mod probe;
mod refusals;

use std::{sync::Arc, time::Duration};

use aucd_access::Serving;
use aucd_aka::Imsi;
use aucd_model::Result;
use aucd_store::Store;
use prometheus_client::registry::Registry;
use tokio::sync::watch;

use self::probe::DatabaseProbe;
pub(crate) use self::{
    activity::Activity, failure_log::FailureLog, metrics::Metrics, refusals::RecentRefusals,
};
pub use self::{activity::Counts, audit::commit_audited};

/// The records of the centre's work. Each other concern keeps a clone of those that it uses.
pub struct Monitoring {
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) activity: Arc<Activity>,
    pub(crate) refusals: Arc<RecentRefusals>,
    is_ready: watch::Sender<bool>,
}

impl Monitoring {
    pub(crate) fn new(registry: &mut Registry) -> Self {
        let activity = Arc::new(Activity::default());
        Self {
            metrics: Arc::new(Metrics::new(registry)),
            refusals: Arc::new(RecentRefusals::new(activity.clone())),
            activity,
            is_ready: watch::Sender::new(true),
        }
    }

    /// The task that keeps [`Self::is_ready`] current.
    pub(crate) fn database_probe(&self, store: &Arc<Store>, deadline: Duration) -> DatabaseProbe {
        DatabaseProbe {
            store: store.clone(),
            deadline,
            is_ready: self.is_ready.clone(),
            database_up: self.metrics.database_up.clone(),
        }
    }

    /// Whether the database can be written.
    pub fn is_ready(&self) -> bool {
        *self.is_ready.borrow()
    }

    /// A receiver that follows the value of [`Self::is_ready`].
    pub fn readiness(&self) -> watch::Receiver<bool> {
        self.is_ready.subscribe()
    }

    /// Records the outcome of a request for this subscriber if it is a refusal, and returns it.
    pub fn record_refusal<T>(
        &self,
        serving: &Serving,
        imsi: Imsi,
        outcome: Result<T>,
    ) -> Result<T> {
        outcome.inspect_err(|error| self.refusals.record(serving, imsi, error))
    }
}
