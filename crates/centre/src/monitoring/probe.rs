//! The task that finds out whether the database can be written.

use std::{sync::Arc, time::Duration};

use aucd_model::Result;
use aucd_store::Store;
use prometheus_client::metrics::gauge::Gauge;
use tokio::{sync::watch, time::sleep};

use crate::{authentication::advance_if_restored, deadline::within};

const INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct DatabaseProbe {
    pub(super) store: Arc<Store>,
    pub(super) deadline: Duration,
    pub(super) is_ready: watch::Sender<bool>,
    pub(super) database_up: Gauge,
}

impl DatabaseProbe {
    pub(crate) async fn run(self) {
        loop {
            let outcome = within(self.deadline, self.probe()).await;
            let is_ready = outcome.is_ok();
            self.database_up.set(is_ready.into());
            let has_changed = self
                .is_ready
                .send_if_modified(|was_ready| std::mem::replace(was_ready, is_ready) != is_ready);
            match outcome {
                Ok(()) if has_changed => tracing::info!("the database is back"),
                Err(error) if has_changed => tracing::error!(%error, "requests will fail"),
                _ => {}
            }
            sleep(INTERVAL).await;
        }
    }

    async fn probe(&self) -> Result<()> {
        advance_if_restored(&self.store).await?;
        Ok(self.store.probe().await?)
    }
}
