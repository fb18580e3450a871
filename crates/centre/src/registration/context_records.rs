//! The records that 5G nodes keep for a subscriber, such as SMF registrations and SDM
//! subscriptions.

use std::sync::Arc;

use aucd_access::Serving;
use aucd_aka::{Imsi, Invalid};
use aucd_model::{ContextKind, ContextRecord, Error, Result};
use aucd_store::{Store, Tx};
use futures_util::future::BoxFuture;

use super::Registration;
use crate::batching::{BatchHandler, find_subscriber};

pub(super) struct ContextRequest {
    imsi: Imsi,
    kind: ContextKind,
    action: Action,
}

enum Action {
    Read,
    Put(ContextRecord),
    Delete(String),
}

impl Registration {
    pub fn context_records<'a>(
        &'a self,
        serving: &'a Serving,
        imsi: Imsi,
        kind: ContextKind,
    ) -> BoxFuture<'a, Result<Vec<ContextRecord>>> {
        let request = ContextRequest { imsi, kind, action: Action::Read };
        Box::pin(self.context_records.submit(serving, request))
    }

    /// Stores a record, and returns true if it replaces one of the same name.
    ///
    /// When the subscriber has [`ContextRecord::MOST`] records, the oldest makes room. A refusal
    /// would fail a registration over records that a crashed node has left.
    pub fn put_context_record<'a>(
        &'a self,
        serving: &'a Serving,
        imsi: Imsi,
        kind: ContextKind,
        record: ContextRecord,
    ) -> BoxFuture<'a, Result<bool>> {
        Box::pin(async move {
            if record.content.len() > ContextRecord::LONGEST {
                let reason = format!("at most {} bytes can be stored", ContextRecord::LONGEST);
                return Err(Invalid::new(reason).into());
            }
            let name = record.name.clone();
            let request = ContextRequest { imsi, kind, action: Action::Put(record) };
            let before = self.context_records.submit(serving, request).await?;
            Ok(has_record(&before, &name))
        })
    }

    /// Deletes a record, and returns false if there was none of this name.
    pub fn delete_context_record<'a>(
        &'a self,
        serving: &'a Serving,
        imsi: Imsi,
        kind: ContextKind,
        name: &'a str,
    ) -> BoxFuture<'a, Result<bool>> {
        Box::pin(async move {
            let request = ContextRequest { imsi, kind, action: Action::Delete(name.into()) };
            let before = self.context_records.submit(serving, request).await?;
            Ok(has_record(&before, name))
        })
    }
}

pub(super) struct ContextRecordHandler {
    pub(super) store: Arc<Store>,
}

impl BatchHandler for ContextRecordHandler {
    type Request = ContextRequest;
    /// The subscriber's records of the request's kind, as they were before the request.
    type Response = Vec<ContextRecord>;
    const QUEUE: &str = "notes";
    const MAX_BATCH: usize = 64;

    async fn commit(
        &self,
        batch: &[(Serving, ContextRequest)],
    ) -> Result<Vec<Result<Vec<ContextRecord>>>> {
        let imsis: Vec<_> = batch.iter().map(|(_, request)| request.imsi).collect();
        let mut tx = self.store.begin().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let mut results = Vec::new();
        for (_, request) in batch {
            let is_put = matches!(request.action, Action::Put(_));
            results.push(match find_subscriber(&mut subscribers, request.imsi) {
                Ok(stored) if stored.row.details.barred && is_put => {
                    Err(Error::Barred(request.imsi))
                }
                Ok(_) => Ok(request.apply(&mut tx).await?),
                Err(unknown) => Err(unknown),
            });
        }
        tx.commit().await?;
        Ok(results)
    }
}

impl ContextRequest {
    async fn apply(&self, tx: &mut Tx) -> Result<Vec<ContextRecord>> {
        let &Self { imsi, kind, .. } = self;
        let before = tx.context_records(&[imsi], kind).await?.remove(&imsi).unwrap_or_default();
        match &self.action {
            Action::Put(record) => {
                if before.len() >= ContextRecord::MOST && !has_record(&before, &record.name) {
                    tx.delete_context_record(imsi, kind, &before[0].name).await?;
                }
                tx.put_context_record(imsi, kind, record).await?;
            }
            Action::Delete(name) if has_record(&before, name) => {
                tx.delete_context_record(imsi, kind, name).await?;
            }
            Action::Delete(_) | Action::Read => {}
        }
        Ok(before)
    }
}

fn has_record(records: &[ContextRecord], name: &str) -> bool {
    records.iter().any(|record| record.name == name)
}
