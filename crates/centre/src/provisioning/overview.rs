use aucd_model::{EnrolledNode, EventFilter, Refusal, Result, Time};

use super::Reading;
use crate::Counts;

#[derive(Debug, Default)]
pub struct Overview {
    /// If not, only the activity is filled in.
    pub is_ready: bool,
    pub subscribers: u64,
    pub flagged: u64,
    pub nodes: Vec<EnrolledNode>,
    /// Each minute of the last hour, oldest first.
    pub activity: Vec<(Time, Counts)>,
}

impl Reading<'_> {
    pub async fn overview(self) -> Result<Overview> {
        let activity = self.centre.activity.last_hour();
        if !self.centre.is_ready() {
            return Ok(Overview { activity, ..Overview::default() });
        }
        self.look(|mut tx| async move {
            Ok(Overview {
                is_ready: true,
                subscribers: tx.count_subscribers().await?,
                flagged: tx.count_flagged().await?.unsigned_abs(),
                nodes: tx.nodes().await?,
                activity,
            })
        })
        .await
    }

    /// Newest first.
    pub fn refusals(self, filter: &EventFilter) -> Vec<Refusal> {
        self.centre.refusals.list(filter)
    }
}
