//! Background work: watching the database, and keeping its tables bounded.

use std::time::Duration;

use aucd_store::{AuditRecord, Event, FailureReport, ResyncRecord, Time};
use tokio::time::sleep;

use crate::{Centre, Result, Retention};

const PROBE_EVERY: Duration = Duration::from_millis(500);
const TIDY_EVERY: Duration = Duration::from_secs(5);

impl Centre {
    pub(crate) async fn watch_database(&self) {
        loop {
            let probe = self.in_time(self.probe()).await;
            self.metrics.database_up.set(probe.is_ok().into());
            let changed =
                self.is_ready.send_if_modified(|it| std::mem::replace(it, probe.is_ok()) != *it);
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
                && *self.is_ready.borrow()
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
            self.metrics.subscribers.set(tx.census().await?.iter().map(|it| it.2 as i64).sum());
            self.metrics.flagged.set(tx.count_flagged().await?);
            Ok(())
        })
        .await?;
        self.in_time(self.tidy_nodes()).await?;
        self.prune::<FailureReport>(self.settings.events).await?;
        self.prune::<ResyncRecord>(self.settings.events).await?;
        self.prune::<AuditRecord>(self.settings.audit).await?;
        self.recover_imports(false).await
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
