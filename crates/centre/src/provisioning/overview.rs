//! The state of the daemon at a glance, and its latest refusals.

use aucd_model::{EnrolledNode, EventFilter, Refusal, Result, Time};
use futures_util::future::BoxFuture;

use super::Reading;
use crate::monitoring::Counts;

#[derive(Debug, Default)]
pub struct Overview {
    /// Whether the database can be written. If it cannot, only `activity` is filled in.
    pub is_ready: bool,
    pub subscribers: u64,
    pub flagged: u64,
    pub nodes: Vec<EnrolledNode>,
    /// Each minute of the last hour, oldest first.
    pub activity: Vec<(Time, Counts)>,
}

impl<'a> Reading<'a> {
    pub fn overview(self) -> BoxFuture<'a, Result<Overview>> {
        Box::pin(async move {
            let activity = self.provisioning.activity.last_hour();
            if !*self.provisioning.is_ready.borrow() {
                return Ok(Overview { activity, ..Overview::default() });
            }
            self.read(|mut tx| async move {
                Ok(Overview {
                    is_ready: true,
                    subscribers: tx.count_subscribers().await?,
                    flagged: tx.count_flagged().await?.unsigned_abs(),
                    nodes: tx.nodes().await?,
                    activity,
                })
            })
            .await
        })
    }

    /// Lists the latest refused requests, newest first.
    pub fn refusals(self, filter: &EventFilter) -> Vec<Refusal> {
        self.provisioning.refusals.list(filter)
    }
}
