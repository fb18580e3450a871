//! Keeping notes for serving nodes, within limits.

use aucd_access::Serving;
use aucd_aka::{Imsi, Invalid};
use aucd_model::{ContextKind, ContextRecord, Error, Result};
use aucd_store::Tx;

use crate::{Centre, location::find_subscriber, queue::Job};

pub(crate) struct Noting {
    imsi: Imsi,
    kind: ContextKind,
    action: Action,
}

enum Action {
    Read,
    Put(ContextRecord),
    Delete(String),
}

impl Centre {
    pub async fn context_records(
        &self,
        serving: &Serving,
        imsi: Imsi,
        kind: ContextKind,
    ) -> Result<Vec<ContextRecord>> {
        self.notings.submit(serving, Noting { imsi, kind, action: Action::Read }).await
    }

    /// True if it replaces one of its name. Past [`ContextRecord::MOST`], the oldest makes room: a refusal
    /// would fail a registration over notes that a crashed node has left.
    pub async fn put_context_record(
        &self,
        serving: &Serving,
        imsi: Imsi,
        kind: ContextKind,
        note: ContextRecord,
    ) -> Result<bool> {
        if note.content.len() > ContextRecord::LONGEST {
            return Err(Invalid::new(format!(
                "at most {} bytes can be stored",
                ContextRecord::LONGEST
            ))
            .into());
        }
        let name = note.name.clone();
        let before =
            self.notings.submit(serving, Noting { imsi, kind, action: Action::Put(note) }).await?;
        Ok(before.iter().any(|old| old.name == name))
    }

    /// False if there was none.
    pub async fn delete_context_record(
        &self,
        serving: &Serving,
        imsi: Imsi,
        kind: ContextKind,
        name: &str,
    ) -> Result<bool> {
        let action = Action::Delete(name.into());
        let before = self.notings.submit(serving, Noting { imsi, kind, action }).await?;
        Ok(before.iter().any(|old| old.name == name))
    }
}

impl Job for Noting {
    /// The notes as they were before.
    type Output = Vec<ContextRecord>;
    const QUEUE: &str = "notes";
    const LARGEST_BATCH: usize = 64;

    async fn commit(
        centre: &Centre,
        jobs: &[(Serving, Self)],
    ) -> Result<Vec<Result<Vec<ContextRecord>>>> {
        let imsis: Vec<_> = jobs.iter().map(|(_, job)| job.imsi).collect();
        let mut tx = centre.store.begin().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let mut results = Vec::new();
        for (_, job) in jobs {
            results.push(match find_subscriber(&mut subscribers, job.imsi) {
                Ok(stored) if stored.row.details.barred && matches!(job.action, Action::Put(_)) => {
                    Err(Error::Barred(job.imsi))
                }
                Ok(_) => Ok(job.apply(&mut tx).await?),
                Err(unknown) => Err(unknown),
            });
        }
        tx.commit().await?;
        Ok(results)
    }
}

impl Noting {
    async fn apply(&self, tx: &mut Tx) -> Result<Vec<ContextRecord>> {
        let &Self { imsi, kind, .. } = self;
        let before = tx.context_records(&[imsi], kind).await?.remove(&imsi).unwrap_or_default();
        let has = |name: &str| before.iter().any(|old| old.name == name);
        match &self.action {
            Action::Put(note) => {
                if before.len() >= ContextRecord::MOST && !has(&note.name) {
                    tx.delete_context_record(imsi, kind, &before[0].name).await?;
                }
                tx.put_context_record(imsi, kind, note).await?;
            }
            Action::Delete(name) if has(name) => tx.delete_context_record(imsi, kind, name).await?,
            Action::Delete(_) | Action::Read => {}
        }
        Ok(before)
    }
}
