//! The periodic task that refreshes the catalogue and the gauges, keeps the tables bounded, and
//! finishes what other tasks or replicas have left undone.

use std::{sync::Arc, time::Duration};

use aucd_model::{AuditRecord, FailureReport, Result, ResyncRecord, Time};
use aucd_store::{Event, Store};
use tokio::{sync::watch, time::sleep};

use crate::{
    authentication::{fill_vacant_slots, has_vacant_slots_to_fill},
    catalogue::CatalogueCache,
    deadline::within,
    monitoring::{Metrics, Monitoring},
    provisioning::PendingImports,
    settings::{Retention, Settings},
};

const INTERVAL: Duration = Duration::from_secs(5);
/// A node that has been away for longer than this has forgotten its subscribers anyway.
const PENDING_CANCELLATIONS: Retention =
    Retention { age: Duration::from_secs(7 * 24 * 60 * 60), count: 100_000 };

pub(crate) struct Housekeeping {
    store: Arc<Store>,
    catalogue: Arc<CatalogueCache>,
    imports: PendingImports,
    metrics: Arc<Metrics>,
    is_ready: watch::Receiver<bool>,
    deadline: Duration,
    event_retention: Retention,
    audit_retention: Retention,
}

impl Housekeeping {
    pub(crate) fn new(
        store: &Arc<Store>,
        catalogue: &Arc<CatalogueCache>,
        monitoring: &Monitoring,
        settings: &Settings,
    ) -> Self {
        Self {
            store: store.clone(),
            catalogue: catalogue.clone(),
            imports: PendingImports::new(store, catalogue, settings.deadline),
            metrics: monitoring.metrics.clone(),
            is_ready: monitoring.readiness(),
            deadline: settings.deadline,
            event_retention: settings.events,
            audit_retention: settings.audit,
        }
    }

    pub(crate) async fn run(self) {
        loop {
            // An outage has its own line in the log.
            if let Err(error) = self.run_once().await
                && *self.is_ready.borrow()
            {
                tracing::warn!(%error, "housekeeping failed");
            }
            sleep(INTERVAL).await;
        }
    }

    async fn run_once(&self) -> Result<()> {
        within(self.deadline, self.refresh_catalogue_and_gauges()).await?;
        within(self.deadline, self.rebalance_nodes()).await?;
        while within(self.deadline, self.prune::<FailureReport>(self.event_retention)).await? {}
        while within(self.deadline, self.prune::<ResyncRecord>(self.event_retention)).await? {}
        while within(self.deadline, self.prune::<AuditRecord>(self.audit_retention)).await? {}
        while within(self.deadline, self.prune_pending_cancellations()).await? {}
        self.imports.recover_stalled().await
    }

    async fn refresh_catalogue_and_gauges(&self) -> Result<()> {
        let mut tx = self.store.begin().await?;
        self.catalogue.reload_in(&mut tx).await?;
        self.metrics.subscribers.set(tx.count_subscribers().await? as i64);
        self.metrics.flagged.set(tx.count_flagged().await?);
        Ok(())
    }

    /// Fills the IND slots that an import, a change of profile or an earlier version left vacant.
    async fn rebalance_nodes(&self) -> Result<()> {
        if !has_vacant_slots_to_fill(&self.store, &self.catalogue).await? {
            return Ok(());
        }
        let mut tx = self.store.administer().await?;
        fill_vacant_slots(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    /// Deletes some of the events that are past their retention. Returns false if there were none.
    async fn prune<E: Event>(&self, Retention { age, count }: Retention) -> Result<bool> {
        let mut tx = self.store.begin().await?;
        let has_deleted = tx.prune::<E>(Time::now().minus(age), count).await?;
        tx.commit().await?;
        Ok(has_deleted)
    }

    /// Deletes some of the cancellations that have waited too long. Returns false if there were
    /// none.
    async fn prune_pending_cancellations(&self) -> Result<bool> {
        let mut tx = self.store.begin().await?;
        let oldest = Time::now().minus(PENDING_CANCELLATIONS.age);
        let dropped = tx.prune_pending_cancellations(oldest, PENDING_CANCELLATIONS.count).await?;
        tx.commit().await?;
        if dropped > 0 {
            tracing::warn!(dropped, "pending cancellations have waited too long for their nodes");
        }
        Ok(dropped > 0)
    }
}
