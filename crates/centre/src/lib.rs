//! The procedures of the authentication centre and the location register. Front ends parse a
//! request, call one method of [`Centre`], and encode what it returns.

mod advance;
mod catalogue;
#[path = "operators/diagnose.rs"]
mod diagnose;
#[path = "../../model/src/error.rs"]
mod error;
mod failure_log;
mod home_keys;
mod import;
mod ind;
mod location;
mod metrics;
mod nodes;
#[path = "operators/profiles.rs"]
mod profiles;
mod queue;
mod reports;
mod reservation;
#[path = "../../access/src/acceptor.rs"]
mod seats;
mod stuck_cards;
#[path = "operators/subscribers.rs"]
mod subscribers;
mod temporary_key;
#[path = "operators/line.rs"]
mod turns;
mod upkeep;
mod vectors;
mod watch;

use std::{sync::Arc, time::Duration};

use aucd_aka::{Imsi, redact};
use aucd_store::{AuditRecord, Event, EventFilter, NodeName, Recorded, Store, Tx};
use tokio_util::sync::CancellationToken;

pub use crate::{
    advance::{Advanced, Origin, advance_counters},
    diagnose::Finding,
    error::{Class, Error, Result},
    import::{Import, ImportOptions, ImportSummary, ImportedSubscriber, Item, PastEvent, Problem},
    metrics::{Meter, Metrics, Timing},
    seats::{Seat, Seats},
    subscribers::{Edit, Keys, SubscriberView},
    vectors::{Batch, Count, VectorRequest},
    watch::{NodeEvent, Watcher},
};
use crate::{
    catalogue::Cache, location::Registration, nodes::Enrolment, queue::Queue, reports::Filing,
    reservation::Reservation, stuck_cards::StuckCards, temporary_key::Delegation, turns::Turns,
    watch::Watchers,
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
    filings: Queue<Filing>,
    delegations: Queue<Delegation>,
    watchers: Arc<Watchers>,
    importing: Arc<tokio::sync::Semaphore>,
    turns: Turns,
    stuck_cards: StuckCards,
    metrics: Metrics,
    is_ready: tokio::sync::watch::Sender<bool>,
    stopped: CancellationToken,
}

impl Centre {
    /// Mends what a restore or a crash has left, and starts the background work.
    pub async fn start(store: Store, settings: Settings) -> Result<Arc<Self>> {
        let metrics = Metrics::new();
        let notices = store.notices();
        let centre = Arc::new(Self {
            reservations: Queue::new(settings.queue, &metrics),
            enrolments: Queue::new(settings.queue, &metrics),
            registrations: Queue::new(settings.queue, &metrics),
            filings: Queue::new(settings.queue, &metrics),
            delegations: Queue::new(settings.queue, &metrics),
            catalogue: Cache::default(),
            watchers: Arc::default(),
            importing: Arc::new(tokio::sync::Semaphore::new(import::AT_ONCE)),
            turns: Turns::default(),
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
        }
        centre.spawn(|it| async move { it.enrolments.serve(&it).await });
        centre.spawn(|it| async move { it.registrations.serve(&it).await });
        centre.spawn(|it| async move { it.filings.serve(&it).await });
        centre.spawn(|it| async move { it.delegations.serve(&it).await });
        centre.spawn(|it| async move { it.relay(notices).await });
        centre.spawn(|it| async move { it.watch_database().await });
        centre.spawn(|it| async move { it.tidy().await });
        Ok(centre)
    }

    /// To be called once the front ends have drained.
    pub async fn stop(&self) {
        self.stopped.cancel();
        self.store.close().await;
    }

    /// Whether the database can be written.
    pub fn readiness(&self) -> tokio::sync::watch::Receiver<bool> {
        self.is_ready.subscribe()
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    /// Failure reports, resynchronisations or audit records, newest first.
    pub async fn events<E: Event>(
        &self,
        caller: &NodeName,
        filter: &EventFilter,
        limit: u32,
    ) -> Result<Vec<Recorded<E>>> {
        self.in_turn(caller, async {
            Ok(self.store.snapshot().await?.events(filter, limit).await?)
        })
        .await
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

    /// An operator's call.
    async fn in_turn<T>(
        &self,
        caller: &NodeName,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.in_time(self.turns.take(caller, work)).await
    }
}

async fn within<T>(deadline: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(deadline, work).await.unwrap_or_else(|_| Err(Error::late(deadline)))
}

/// Commits an administrative change together with its audit record.
pub async fn commit_audited(
    mut tx: Tx,
    caller: &NodeName,
    action: &str,
    imsi: Option<Imsi>,
    detail: String,
) -> Result<()> {
    let record = AuditRecord { imsi, action: action.into(), detail: redact(&detail).into() };
    tx.record(caller, &record).await?;
    tx.commit().await?;
    let imsi = imsi.map(tracing::field::display);
    tracing::info!(%caller, action, imsi, detail = record.detail, "administrative change");
    Ok(())
}
