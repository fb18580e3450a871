//! The procedures of the authentication centre and the location register. A front end parses a
//! request, gets a permit for it, calls one method here, and encodes what comes back.
//!
//! The permit decides how a call is served. A serving node's joins a batch. An operator's goes
//! through [`Reading`] or [`Administering`], which reach the store only by the operators' line.

mod activity;
mod admission;
mod advance;
mod audit;
mod cards;
mod catalogue;
mod failure_log;
mod import;
mod ind;
mod location;
mod lookup;
mod metrics;
mod nodes;
mod notes;
mod operators;
mod plan_sweep;
mod queue;
mod refusals;
mod relay;
mod reports;
mod reservation;
mod stuck_cards;
mod suci;
mod temporary_key;
mod upkeep;
mod vectors;
mod watch;

use std::{sync::Arc, thread::available_parallelism, time::Duration};

use aucd_model::{Error, NodeName, Result};
use aucd_store::Store;
use prometheus_client::registry::Registry;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::{
    activity::Activity, catalogue::Cache, failure_log::FailureLog, location::Registration,
    lookup::Lookup, metrics::Metrics, nodes::Enrolment, notes::Noting, operators::Line,
    plan_sweep::ChangedPlans, queue::Queue, refusals::Refusals, reports::Filing,
    reservation::Reservation, stuck_cards::StuckCards, temporary_key::Delegation, watch::Watchers,
};
pub use crate::{
    activity::Counts,
    advance::{Advanced, advance_counters},
    audit::commit_audited,
    import::Import,
    operators::{Administering, Changed, Finding, Found, Overview, Reading, Resealing, Tables},
    vectors::{Batch, Count, VectorRequest},
    watch::{NodeEvent, Watcher},
};

#[derive(Clone, Debug)]
pub struct Settings {
    /// How long a request waits for the database.
    pub deadline: Duration,
    /// Requests that may wait in each queue.
    pub queue: usize,
    /// Named serving nodes.
    pub nodes: usize,
    /// The names of callers with certificates.
    pub reserved_names: Vec<NodeName>,
    /// Octets of subscribers' rows that may be held in memory.
    pub cache: usize,
    pub allow_xor: bool,
    pub fraud: Fraud,
    /// Of failure reports, and of resynchronisations.
    pub events: Retention,
    pub audit: Retention,
}

/// TS 33.102 6.3.6: what the home network makes of failure reports.
#[derive(Clone, Copy, Debug)]
pub struct Fraud {
    /// This many within the window flag a subscriber. Zero never does.
    pub reports: u32,
    pub window: Duration,
    pub cancel_location: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub age: Duration,
    pub count: u64,
}

pub struct Centre {
    store: Store,
    settings: Settings,
    catalogue: Cache,
    reservations: Queue<Reservation>,
    enrolments: Queue<Enrolment>,
    registrations: Queue<Registration>,
    lookups: Queue<Lookup>,
    notings: Queue<Noting>,
    filings: Queue<Filing>,
    delegations: Queue<Delegation>,
    watchers: Arc<Watchers>,
    changed_plans: ChangedPlans,
    importing: Arc<Semaphore>,
    revealing: Arc<Semaphore>,
    unopened_sucis: FailureLog,
    line: Line,
    stuck_cards: StuckCards,
    refusals: Refusals,
    activity: Activity,
    metrics: Metrics,
    is_ready: tokio::sync::watch::Sender<bool>,
    stopped: CancellationToken,
}

impl Centre {
    /// Mends what a restore or a crash has left, and starts the background work.
    pub async fn start(
        store: Store,
        settings: Settings,
        registry: &mut Registry,
    ) -> Result<Arc<Self>> {
        let metrics = Metrics::new(registry);
        let notices = store.notices();
        store.enable_cache(settings.cache).await?;
        let centre = Arc::new(Self {
            reservations: Queue::new(settings.queue, &metrics),
            enrolments: Queue::new(settings.queue, &metrics),
            registrations: Queue::new(settings.queue, &metrics),
            lookups: Queue::new(settings.queue, &metrics),
            notings: Queue::new(settings.queue, &metrics),
            filings: Queue::new(settings.queue, &metrics),
            delegations: Queue::new(settings.queue, &metrics),
            catalogue: Cache::default(),
            watchers: Arc::default(),
            changed_plans: ChangedPlans::default(),
            importing: Arc::new(Semaphore::new(import::AT_ONCE)),
            revealing: Arc::new(Semaphore::new(available_parallelism().map_or(1, usize::from))),
            unopened_sucis: FailureLog::new("sucis"),
            line: Line::default(),
            refusals: Refusals::default(),
            activity: Activity::default(),
            stuck_cards: StuckCards::default(),
            is_ready: tokio::sync::watch::Sender::new(true),
            stopped: CancellationToken::new(),
            store,
            settings,
            metrics,
        });
        centre.mend_lineage().await?;
        centre.reload_catalogue().await?;
        centre.recover_imports(true).await?;
        for _ in 0..centre.store.concurrency() {
            centre.spawn(|it| async move { it.reservations.serve(&it).await });
            centre.spawn(|it| async move { it.registrations.serve(&it).await });
        }
        centre.spawn(|it| async move { it.enrolments.serve(&it).await });
        centre.spawn(|it| async move { it.lookups.serve(&it).await });
        centre.spawn(|it| async move { it.sweep_plans().await });
        centre.spawn(|it| async move { it.notings.serve(&it).await });
        centre.spawn(|it| async move { it.filings.serve(&it).await });
        centre.spawn(|it| async move { it.delegations.serve(&it).await });
        centre.spawn(|it| async move { it.relay(notices).await });
        centre.spawn(|it| async move { it.watch_database().await });
        centre.spawn(|it| async move { it.tidy().await });
        Ok(centre)
    }

    pub fn authentication(&self) -> &Self {
        self
    }

    pub fn registration(&self) -> &Self {
        self
    }

    pub fn notification(&self) -> &Self {
        self
    }

    pub fn provisioning(self: &Arc<Self>) -> &Arc<Self> {
        self
    }

    pub fn monitoring(&self) -> &Self {
        self
    }

    /// To be called once the front ends have drained.
    pub async fn stop(&self) {
        self.stopped.cancel();
        self.store.close().await;
    }

    /// Whether the database can be written.
    pub fn is_ready(&self) -> bool {
        *self.is_ready.borrow()
    }

    /// The same, and its changes.
    pub fn readiness(&self) -> tokio::sync::watch::Receiver<bool> {
        self.is_ready.subscribe()
    }

    fn spawn<F>(self: &Arc<Self>, task: impl FnOnce(Arc<Self>) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        tokio::spawn(self.stopped.clone().run_until_cancelled_owned(task(self.clone())));
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        within(self.settings.deadline, work).await
    }
}

async fn within<T>(deadline: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(deadline, work).await.unwrap_or_else(|_| Err(late(deadline)))
}

fn late(deadline: Duration) -> Error {
    Error::Unavailable(format!("no answer within {} ms", deadline.as_millis()))
}
