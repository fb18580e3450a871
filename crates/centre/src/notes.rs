//! Keeping notes for serving nodes, within limits.

use aucd_access::Serving;
use aucd_aka::{Imsi, Invalid};
use aucd_model::{Error, Note, NoteKind, Result};
use aucd_store::Tx;

use crate::{Centre, location::find_subscriber, queue::Job};

pub(crate) struct Noting {
    imsi: Imsi,
    kind: NoteKind,
    action: Action,
}

enum Action {
    Read,
    Put(Note),
    Delete(String),
}

impl Centre {
    pub async fn notes(&self, serving: &Serving, imsi: Imsi, kind: NoteKind) -> Result<Vec<Note>> {
        self.notings.submit(serving, Noting { imsi, kind, action: Action::Read }).await
    }

    /// True if it replaces one of its name. Past [`Note::MOST`], the oldest makes room: a refusal
    /// would fail a registration over notes that a crashed node has left.
    pub async fn put_note(
        &self,
        serving: &Serving,
        imsi: Imsi,
        kind: NoteKind,
        note: Note,
    ) -> Result<bool> {
        if note.content.len() > Note::LONGEST {
            return Err(
                Invalid::new(format!("at most {} bytes can be stored", Note::LONGEST)).into()
            );
        }
        let name = note.name.clone();
        let before =
            self.notings.submit(serving, Noting { imsi, kind, action: Action::Put(note) }).await?;
        Ok(before.iter().any(|old| old.name == name))
    }

    /// False if there was none.
    pub async fn delete_note(
        &self,
        serving: &Serving,
        imsi: Imsi,
        kind: NoteKind,
        name: &str,
    ) -> Result<bool> {
        let action = Action::Delete(name.into());
        let before = self.notings.submit(serving, Noting { imsi, kind, action }).await?;
        Ok(before.iter().any(|old| old.name == name))
    }
}

impl Job for Noting {
    /// The notes as they were before.
    type Output = Vec<Note>;
    const QUEUE: &str = "notes";
    const LARGEST_BATCH: usize = 64;

    async fn commit(centre: &Centre, jobs: &[(Serving, Self)]) -> Result<Vec<Result<Vec<Note>>>> {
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
    async fn apply(&self, tx: &mut Tx) -> Result<Vec<Note>> {
        let &Self { imsi, kind, .. } = self;
        let before = tx.notes(&[imsi], kind).await?.remove(&imsi).unwrap_or_default();
        let has = |name: &str| before.iter().any(|old| old.name == name);
        match &self.action {
            Action::Put(note) => {
                if before.len() >= Note::MOST && !has(&note.name) {
                    tx.delete_note(imsi, kind, &before[0].name).await?;
                }
                tx.put_note(imsi, kind, note).await?;
            }
            Action::Delete(name) if has(name) => tx.delete_note(imsi, kind, name).await?,
            Action::Delete(_) | Action::Read => {}
        }
        Ok(before)
    }
}
