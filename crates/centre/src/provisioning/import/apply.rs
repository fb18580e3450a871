//! Applying an accepted import, and clearing up after one that was not.

use std::time::Duration;

use aucd_aka::Imsi;
use aucd_model::{Details, Error, Result, Time};
use aucd_store::{ImportId, NewSubscriber, Store, StoredSubscriber, SubscriberRow, Tx};
use prost::Message;

use super::{
    LONGEST_STEP,
    staged::{Action, Chunk, Draft, Nonce, Row},
};
use crate::{
    Centre, Tables,
    location::{find_subscriber, follow_edit},
    within,
};

/// After this long without progress, an accepted import is taken over.
const STALLED: Duration = Duration::from_secs(5);
/// After this long without a row, an import is thrown away.
const ABANDONED: Duration = Duration::from_secs(120);

#[derive(Default)]
pub(crate) struct Applied {
    items: u64,
    /// Rows that found their subscriber created by someone else since the check. That counts as
    /// the later change, and its keys stay.
    pub(super) overtaken: u64,
    pub(super) shared_msisdns: u64,
}

impl Centre {
    pub(super) async fn apply_import(
        &self,
        id: ImportId,
        mut progress: impl FnMut(u64),
    ) -> Result<Applied> {
        let mut total = Applied::default();
        while let Some(applied) = within(LONGEST_STEP, apply_chunk(&self.store, id)).await? {
            total.overtaken += applied.overtaken;
            total.shared_msisdns += applied.shared_msisdns;
            progress(applied.items);
        }
        if total.shared_msisdns > 0 {
            tracing::warn!(
                rows = total.shared_msisdns,
                "imported rows share their MSISDN with another subscriber"
            );
        }
        self.in_time(self.reload_catalogue()).await?;
        Ok(total)
    }

    pub(crate) async fn recover_imports(&self, is_start: bool) -> Result<()> {
        let pending =
            self.in_time(async { Ok(self.store.snapshot().await?.pending_imports().await?) });
        // With no other replica, whoever ran an import before this start is gone.
        let is_only_daemon = is_start && self.store.is_exclusive();
        for import in pending.await? {
            let silent_for = |span| import.time < Time::now().minus(span);
            if import.accepted && (is_start || silent_for(STALLED)) {
                tracing::info!("finishing an accepted import");
                self.apply_import(import.id, drop).await?;
            } else if !import.accepted && (is_only_daemon || silent_for(ABANDONED)) {
                self.discard_import(import.id).await;
            }
        }
        let sweep = || async {
            let mut tx = self.store.begin().await?;
            let has_deleted = tx.delete_orphan_chunks().await?;
            tx.commit().await?;
            Ok(has_deleted)
        };
        while !is_start && self.in_time(sweep()).await? {}
        Ok(())
    }

    /// If this fails, the import is found abandoned later.
    pub(super) async fn discard_import(&self, id: ImportId) {
        let discarding = async {
            let mut tx = self.store.administer().await?;
            // An acceptance whose outcome was unknown may have gone through.
            if tx.pending_imports().await?.iter().any(|it| it.id == id && !it.accepted) {
                tx.delete_import(id).await?;
            }
            Ok(tx.commit().await?)
        };
        if let Err(error) = self.in_time(discarding).await {
            tracing::debug!(%error, "cannot discard an import yet");
        }
    }
}

/// A chunk is applied and deleted in one transaction, so any number of replicas may try.
pub(crate) async fn apply_chunk(store: &Store, id: ImportId) -> Result<Option<Applied>> {
    let mut tx = store.administer().await?;
    let applied = match tx.take_chunk(id).await? {
        Some(content) => {
            let chunk = Chunk::decode(&content[..]).map_err(Error::damaged)?;
            tx.touch_import(id, true).await?;
            let applied = Applied { items: chunk.len(), ..apply_rows(&chunk.rows, &mut tx).await? };
            for Nonce { imsi, rand1 } in chunk.nonces {
                let nonce = Imsi::from_key(imsi).zip(rand1[..].try_into().ok());
                let (imsi, rand1) =
                    nonce.ok_or_else(|| Error::damaged("a staged Rand1 is malformed"))?;
                tx.insert_nonce(imsi, &rand1).await?;
            }
            for past in chunk.history {
                past.write(&mut tx).await?;
            }
            Some(applied)
        }
        None => tx.delete_import(id).await.map(|()| None)?,
    };
    tx.commit().await?;
    Ok(applied)
}

async fn apply_rows(rows: &[Row], tx: &mut Tx) -> Result<Applied> {
    let counters =
        rows.iter().map(Row::counter).collect::<Result<Vec<_>, _>>().map_err(Error::damaged)?;
    let imsis: Vec<_> = counters.iter().map(|(imsi, _)| *imsi).collect();
    let tables = Tables::read(tx).await?;
    let mut known = tx.subscribers(&imsis).await?;
    let mut new = Vec::new();
    let mut retired = Vec::new();
    let mut overtaken = 0;
    for (row, (imsi, sqn_he)) in rows.iter().zip(counters) {
        let draft = || row.draft().map_err(Error::damaged);
        match (find_subscriber(&mut known, imsi), row.action()) {
            (Err(_), Action::Create) => {
                let mut draft = draft()?;
                let locations = std::mem::take(&mut draft.locations);
                new.push(NewSubscriber { row: resolve(imsi, draft, &tables)?, sqn_he, locations });
            }
            (Err(_), Action::Raise | Action::Replace) => retired.push((imsi, sqn_he)),
            (Ok(stored), action) => {
                // No import lowers a counter.
                let raised = stored.counter.value().raised_to(sqn_he);
                tx.set_counter(&mut stored.counter, raised);
                overtaken += u64::from(action == Action::Create);
                if action == Action::Replace {
                    let new = resolve(imsi, draft()?, &tables)?;
                    if new.profile != stored.row.profile {
                        tables.apply_advances(stored, tx)?;
                    }
                    replace(stored, new, tx);
                }
            }
        }
    }
    tx.update_subscribers(&known).await?;
    new.sort_by_key(|it| it.row.imsi);
    tx.insert_subscribers(&new).await?;
    tx.raise_retired_counters(&retired).await?;

    let changed =
        known.iter().filter(|it| it.row.details.msisdn != it.row_as_read().details.msisdn);
    let written = new.iter().map(|it| &it.row).chain(changed.map(|stored| &stored.row));
    let msisdns: Vec<_> = written.filter_map(|row| row.details.msisdn.as_ref()).collect();
    let shared_msisdns = tx.shared_msisdns(&msisdns).await?.len() as u64;
    Ok(Applied { items: rows.len() as u64, overtaken, shared_msisdns })
}

fn resolve(imsi: Imsi, draft: Draft, tables: &Tables) -> Result<SubscriberRow> {
    Ok(SubscriberRow {
        imsi,
        algorithm: draft.algorithm,
        ciphertext: draft.ciphertext,
        profile: tables.profile_named(&draft.profile).map_err(Error::damaged)?.id,
        plan: tables.plan_named(&draft.plan).map_err(Error::damaged)?.id,
        details: draft.details,
    })
}

/// What the network has learnt since the check stays, and so does a barring.
fn replace(stored: &mut StoredSubscriber, new: SubscriberRow, tx: &mut Tx) {
    let old = &stored.row.details;
    let details = Details {
        barred: old.barred || new.details.barred,
        imei: old.imei.clone(),
        flag_time: old.flag_time,
        ..new.details
    };
    stored.row = SubscriberRow { details, ..new };
    follow_edit(stored, tx);
}
