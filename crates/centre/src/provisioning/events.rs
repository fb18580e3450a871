//! Listing the recorded events. Each list is newest first.

use aucd_model::{AuditRecord, EventFilter, FailureReport, Recorded, Result, ResyncRecord};
use aucd_store::Event;
use futures_util::future::BoxFuture;

use super::Reading;

impl<'a> Reading<'a> {
    pub fn failure_reports(
        self,
        filter: EventFilter,
        limit: u32,
    ) -> BoxFuture<'a, Result<Vec<Recorded<FailureReport>>>> {
        Box::pin(self.events(filter, limit))
    }

    pub fn resyncs(
        self,
        filter: EventFilter,
        limit: u32,
    ) -> BoxFuture<'a, Result<Vec<Recorded<ResyncRecord>>>> {
        Box::pin(self.events(filter, limit))
    }

    pub fn audit_records(
        self,
        filter: EventFilter,
        limit: u32,
    ) -> BoxFuture<'a, Result<Vec<Recorded<AuditRecord>>>> {
        Box::pin(self.events(filter, limit))
    }

    async fn events<E: Event>(self, filter: EventFilter, limit: u32) -> Result<Vec<Recorded<E>>> {
        self.read(|mut tx| async move { Ok(tx.events(&filter, limit).await?) }).await
    }
}
