//! Authentication failure reports (TS 33.102 6.3.6).

use aucd_store::{Domain, EventFilter, FailureReport, NodeName, Subscriber, Time, Tx};

use crate::{
    Centre, Fraud, Result,
    location::{Rows, withdraw},
    queue::Job,
};

pub(crate) struct Filing {
    caller: NodeName,
    report: FailureReport,
}

impl Centre {
    /// Returns the report's id.
    pub async fn report_failure(&self, caller: &NodeName, report: FailureReport) -> Result<i64> {
        self.filings.submit(Filing { caller: caller.clone(), report }).await
    }
}

impl Job for Filing {
    type Output = i64;
    const QUEUE: &str = "reports";
    /// Small, so that a flood of reports holds vectors up only briefly.
    const LARGEST_BATCH: usize = 32;

    async fn commit(centre: &Centre, jobs: &[Self]) -> Result<Vec<Result<i64>>> {
        let mut tx = centre.store.begin().await?;
        let mut rows =
            Rows::read(&mut tx, jobs.iter().map(|job| job.report.imsi).collect()).await?;
        let (mut ids, mut flagged) = (Vec::new(), Vec::new());
        for Filing { caller, report } in jobs {
            match rows.get(report.imsi) {
                Ok(subscriber) => {
                    ids.push(Ok(tx.record(caller, report).await?));
                    if weigh(centre.settings.fraud, subscriber, &mut tx).await? {
                        flagged.push(report.imsi);
                    }
                }
                Err(unknown) => ids.push(Err(unknown)),
            }
        }
        rows.write_back(&mut tx).await?;
        tx.commit().await?;
        for (job, _) in jobs.iter().zip(&ids).filter(|(_, id)| id.is_ok()) {
            centre.metrics.count_report(job.report.cause);
        }
        for imsi in flagged {
            centre.metrics.flags.inc();
            tracing::warn!(%imsi, "subscriber flagged for repeated authentication failures");
        }
        Ok(ids)
    }
}

/// True if this flags the subscriber. It never bars: anyone with a radio can cause failures.
async fn weigh(fraud: Fraud, subscriber: &mut Subscriber, tx: &mut Tx) -> Result<bool> {
    let is_flagged = subscriber.flag_time.is_some();
    if fraud.reports == 0 || is_flagged && !fraud.cancel_location {
        return Ok(false);
    }
    let start = Some(Time::now().minus(fraud.window));
    let recent = EventFilter { imsi: Some(subscriber.imsi), start, ..EventFilter::default() };
    if tx.events::<FailureReport>(&recent, fraud.reports).await?.len() < fraud.reports as usize {
        return Ok(false);
    }
    subscriber.flag_time.get_or_insert_with(Time::now);
    if fraud.cancel_location {
        withdraw(subscriber, Domain::ALL, tx);
    }
    Ok(!is_flagged)
}
