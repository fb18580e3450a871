//! Background work: watching the database, and keeping its tables bounded.

use std::time::Duration;

use aucd_model::{AuditRecord, FailureReport, Result, ResyncRecord, Time};
use aucd_store::Event;
use tokio::time::sleep;

use crate::{Centre, Retention};

const PROBE_EVERY: Duration = Duration::from_millis(500);
const TIDY_EVERY: Duration = Duration::from_secs(5);
/// A node that has been away for longer has forgotten its subscribers anyway.
const WITHDRAWALS: Retention =
    Retention { age: Duration::from_secs(7 * 24 * 60 * 60), count: 100_000 };

impl Centre {
    pub(crate) async fn watch_database(&self) {
        loop {
            let probe = self.in_time(self.probe()).await;
            self.metrics.database_up.set(probe.is_ok().into());
            let is_ready = probe.is_ok();
            let changed = self
                .is_ready
                .send_if_modified(|was_ready| std::mem::replace(was_ready, is_ready) != is_ready);
            match probe {
                Ok(()) if changed => tracing::info!("the database is back"),
                Err(error) if changed => tracing::error!(%error, "requests will fail"),
                _ => {}
            }
            sleep(PROBE_EVERY).await;
        }
    }

    async fn probe(&self) -> Result<()> {
        self.mend_lineage().await?;
        Ok(self.store.probe().await?)
    }

    pub(crate) async fn tidy(&self) {
        loop {
            // An outage has its own line in the log.
            if let Err(error) = self.tidy_once().await
                && self.is_ready()
            {
                tracing::warn!(%error, "tidying failed");
            }
            sleep(TIDY_EVERY).await;
        }
    }

    async fn tidy_once(&self) -> Result<()> {
        self.in_time(async {
            let mut tx = self.store.begin().await?;
            self.catalogue.reload(&mut tx, self.store.vault()).await?;
            self.metrics.subscribers.set(tx.count_subscribers().await? as i64);
            self.metrics.flagged.set(tx.count_flagged().await?);
            Ok(())
        })
        .await?;
        self.in_time(self.tidy_nodes()).await?;
        self.prune::<FailureReport>(self.settings.events).await?;
        self.prune::<ResyncRecord>(self.settings.events).await?;
        self.prune::<AuditRecord>(self.settings.audit).await?;
        while self.in_time(self.prune_pending_cancellations()).await? {}
        self.recover_imports(false).await
    }

    /// False when none was left to delete.
    async fn prune_pending_cancellations(&self) -> Result<bool> {
        let mut tx = self.store.begin().await?;
        let oldest = Time::now().minus(WITHDRAWALS.age);
        let dropped = tx.prune_pending_cancellations(oldest, WITHDRAWALS.count).await?;
        tx.commit().await?;
        if dropped > 0 {
            tracing::warn!(dropped, "withdrawals have waited too long for their nodes");
        }
        Ok(dropped > 0)
    }

    async fn prune<E: Event>(&self, Retention { age, count }: Retention) -> Result<()> {
        let step = || async {
            let mut tx = self.store.begin().await?;
            let has_deleted = tx.prune::<E>(Time::now().minus(age), count).await?;
            tx.commit().await?;
            Ok(has_deleted)
        };
        while self.in_time(step()).await? {}
        Ok(())
    }
}
