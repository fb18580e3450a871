//! What the nodes sent to the daemon, and what it has stored.

use anyhow::Result;
use aucd_api::{event_service_client::EventServiceClient, *};
use prost_types::Timestamp;
use tonic::transport::Channel;

use super::NAME;

#[derive(Default)]
pub struct Events {
    /// Each failure report's IMSI, node, RAND, cause, access type and re-attempt flag.
    pub reports: Vec<(String, String, String, i32, i32, bool)>,
    /// Each resynchronisation's IMSI and node.
    pub resyncs: Vec<(String, String)>,
}

impl Events {
    pub fn equals(&self, other: &Self) -> bool {
        fn sorted<T: Ord>(items: &[T]) -> Vec<&T> {
            let mut items: Vec<_> = items.iter().collect();
            items.sort();
            items
        }
        sorted(&self.reports) == sorted(&other.reports)
            && sorted(&self.resyncs) == sorted(&other.resyncs)
    }
}

/// The id and the time of the newest event before the run, by the daemon's clock.
type Mark = (i64, Option<Timestamp>);

pub struct Records {
    service: EventServiceClient<Channel>,
    reports: Mark,
    resyncs: Mark,
}

impl Records {
    pub async fn from_now(channel: Channel) -> Result<Self> {
        let mut service = EventServiceClient::new(channel);
        let request = ListFailureReportsRequest { page_size: 1, ..Default::default() };
        let report =
            service.list_failure_reports(request).await?.into_inner().failure_reports.pop();
        let request = ListResyncsRequest { page_size: 1, ..Default::default() };
        let resync = service.list_resyncs(request).await?.into_inner().resyncs.pop();
        Ok(Self {
            service,
            reports: report.map(|it| (it.id, it.time)).unwrap_or_default(),
            resyncs: resync.map(|it| (it.id, it.time)).unwrap_or_default(),
        })
    }

    pub async fn stored(mut self) -> Result<Events> {
        let mut events = Events::default();
        let (last, start_time) = self.reports;
        let mut request =
            ListFailureReportsRequest { page_size: 1000, start_time, ..Default::default() };
        loop {
            let page = self.service.list_failure_reports(request.clone()).await?.into_inner();
            for it in page.failure_reports {
                if it.id > last && it.node_address.starts_with(NAME) {
                    let reattempt = it.reattempt();
                    events.reports.push((
                        it.imsi,
                        it.node_address,
                        it.rand,
                        it.cause,
                        it.access_type,
                        reattempt,
                    ));
                }
            }
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                break;
            }
        }
        let (last, start_time) = self.resyncs;
        let mut request = ListResyncsRequest { page_size: 1000, start_time, ..Default::default() };
        loop {
            let page = self.service.list_resyncs(request.clone()).await?.into_inner();
            let ours =
                page.resyncs.into_iter().filter(|it| it.id > last && it.node.starts_with(NAME));
            events.resyncs.extend(ours.map(|it| (it.imsi, it.node)));
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                return Ok(events);
            }
        }
    }
}
