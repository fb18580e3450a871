//! Authentication failure reports (TS 33.102 6.3.6).

use std::sync::Arc;

use aucd_access::Serving;
use aucd_model::{EventFilter, FailureReport, Result, Time};
use aucd_store::{Store, StoredSubscriber, Tx};

use crate::{
    batching::{BatchHandler, find_subscriber},
    monitoring::{Activity, Metrics},
    notification::cancel_locations,
    settings::Fraud,
};

pub(super) struct FailureReportHandler {
    pub(super) store: Arc<Store>,
    pub(super) fraud: Fraud,
    pub(super) activity: Arc<Activity>,
    pub(super) metrics: Arc<Metrics>,
}

impl BatchHandler for FailureReportHandler {
    type Request = FailureReport;
    /// The id of the stored report.
    type Response = i64;
    const QUEUE: &str = "reports";
    /// Batches are small, so that a flood of reports holds vectors up only briefly.
    const MAX_BATCH: usize = 32;

    async fn commit(&self, batch: &[(Serving, FailureReport)]) -> Result<Vec<Result<i64>>> {
        let imsis: Vec<_> = batch.iter().map(|(_, report)| report.imsi).collect();
        let mut tx = self.store.begin().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let mut ids = Vec::new();
        let mut causes = Vec::new();
        let mut flagged = Vec::new();
        for (serving, report) in batch {
            match find_subscriber(&mut subscribers, report.imsi) {
                Ok(stored) => {
                    ids.push(Ok(tx.record(serving.caller(), report).await?));
                    causes.push(report.cause);
                    if apply_fraud_policy(self.fraud, stored, &mut tx).await? {
                        flagged.push(report.imsi);
                    }
                }
                Err(unknown) => ids.push(Err(unknown)),
            }
        }
        tx.update_subscribers(&subscribers).await?;
        tx.commit().await?;

        self.activity.count(|minute| minute.failure_reports += causes.len() as u64);
        for cause in causes {
            self.metrics.count_report(cause);
        }
        for imsi in flagged {
            self.metrics.flags.inc();
            tracing::warn!(%imsi, "subscriber flagged for repeated authentication failures");
        }
        Ok(ids)
    }
}

/// Returns true if the subscriber is newly flagged. The policy never bars a subscriber, since
/// anyone with a radio can cause failures.
async fn apply_fraud_policy(
    fraud: Fraud,
    stored: &mut StoredSubscriber,
    tx: &mut Tx,
) -> Result<bool> {
    let was_flagged = stored.row.details.flag_time.is_some();
    if fraud.reports == 0 || was_flagged && !fraud.cancel_location {
        return Ok(false);
    }
    let start = Some(Time::now().minus(fraud.window));
    let recent = EventFilter { imsi: Some(stored.row.imsi), start, ..EventFilter::default() };
    if tx.events::<FailureReport>(&recent, fraud.reports).await?.len() < fraud.reports as usize {
        return Ok(false);
    }
    stored.row.details.flag_time.get_or_insert_with(Time::now);
    if fraud.cancel_location {
        cancel_locations(stored, |_| true, tx);
    }
    Ok(!was_flagged)
}
