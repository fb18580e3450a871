use aucd_model::{AuditRecord, EventFilter, FailureReport, Recorded, Result, ResyncRecord};
use aucd_store::Event;

use super::Reading;

/// Each list is newest first.
impl Reading<'_> {
    pub async fn failure_reports(
        self,
        filter: EventFilter,
        limit: u32,
    ) -> Result<Vec<Recorded<FailureReport>>> {
        self.events(filter, limit).await
    }

    pub async fn resyncs(
        self,
        filter: EventFilter,
        limit: u32,
    ) -> Result<Vec<Recorded<ResyncRecord>>> {
        self.events(filter, limit).await
    }

    pub async fn audit_records(
        self,
        filter: EventFilter,
        limit: u32,
    ) -> Result<Vec<Recorded<AuditRecord>>> {
        self.events(filter, limit).await
    }

    async fn events<E: Event>(self, filter: EventFilter, limit: u32) -> Result<Vec<Recorded<E>>> {
        self.look(|mut tx| async move { Ok(tx.events(&filter, limit).await?) }).await
    }
}
