//! Authentication failure reports (TS 33.102 6.3.6).

use aucd_access::Serving;
use aucd_model::{EventFilter, FailureReport, Result, Time};
use aucd_store::{StoredSubscriber, Tx};

use crate::{
    Centre, Fraud,
    location::{find_subscriber, withdraw},
    queue::Job,
};

pub(crate) struct Filing(FailureReport);

impl Centre {
    /// Returns the report's id.
    pub async fn report_failure(&self, serving: &Serving, report: FailureReport) -> Result<i64> {
        self.filings.submit(serving, Filing(report)).await
    }
}

impl Job for Filing {
    type Output = i64;
    const QUEUE: &str = "reports";
    /// Small, so that a flood of reports holds vectors up only briefly.
    const LARGEST_BATCH: usize = 32;

    async fn commit(centre: &Centre, jobs: &[(Serving, Self)]) -> Result<Vec<Result<i64>>> {
        let imsis: Vec<_> = jobs.iter().map(|(_, Filing(report))| report.imsi).collect();
        let mut tx = centre.store.begin().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let mut ids = Vec::new();
        let mut causes = Vec::new();
        let mut flagged = Vec::new();
        for (serving, Filing(report)) in jobs {
            match find_subscriber(&mut subscribers, report.imsi) {
                Ok(stored) => {
                    ids.push(Ok(tx.record(serving.caller(), report).await?));
                    causes.push(report.cause);
                    if weigh(centre.settings.fraud, stored, &mut tx).await? {
                        flagged.push(report.imsi);
                    }
                }
                Err(unknown) => ids.push(Err(unknown)),
            }
        }
        tx.update_subscribers(&subscribers).await?;
        tx.commit().await?;
        centre.activity.count(|minute| minute.failure_reports += causes.len() as u64);
        for cause in causes {
            centre.metrics.count_report(cause);
        }
        for imsi in flagged {
            centre.metrics.flags.inc();
            tracing::warn!(%imsi, "subscriber flagged for repeated authentication failures");
        }
        Ok(ids)
    }
}

/// True if this flags the subscriber. It never bars: anyone with a radio can cause failures.
async fn weigh(fraud: Fraud, stored: &mut StoredSubscriber, tx: &mut Tx) -> Result<bool> {
    let is_flagged = stored.row.details.flag_time.is_some();
    if fraud.reports == 0 || is_flagged && !fraud.cancel_location {
        return Ok(false);
    }
    let start = Some(Time::now().minus(fraud.window));
    let recent = EventFilter { imsi: Some(stored.row.imsi), start, ..EventFilter::default() };
    if tx.events::<FailureReport>(&recent, fraud.reports).await?.len() < fraud.reports as usize {
        return Ok(false);
    }
    stored.row.details.flag_time.get_or_insert_with(Time::now);
    if fraud.cancel_location {
        withdraw(stored, |_| true, tx);
    }
    Ok(!is_flagged)
}
