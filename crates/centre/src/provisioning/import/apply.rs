//! Writing the staged chunks of an accepted import to the subscribers' tables.

use aucd_aka::Imsi;
use aucd_model::{Details, Error, Result};
use aucd_store::{ImportId, NewSubscriber, Store, StoredSubscriber, SubscriberRow, Tx};
use prost::Message;

use super::staged::{Action, Chunk, Draft, Nonce, Row};
use crate::{batching::find_subscriber, notification::announce_edit, provisioning::Tables};

/// The counts of one applied chunk, or of several.
#[derive(Default)]
pub(crate) struct Applied {
    pub(super) items: u64,
    /// Rows that found their subscriber created by someone else since the check. That counts as
    /// the later change, and its keys stay.
    pub(super) overtaken: u64,
    pub(super) shared_msisdns: u64,
}

/// A chunk is applied and deleted in one transaction, so any number of replicas may try. When no
/// chunk is left, this deletes the import and returns `None`.
pub(crate) async fn apply_next_chunk(store: &Store, id: ImportId) -> Result<Option<Applied>> {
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
            for event in chunk.history {
                event.write(&mut tx).await?;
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

/// Replaces a subscriber's row, but keeps its barring and what the network has learnt about it.
fn replace(stored: &mut StoredSubscriber, new: SubscriberRow, tx: &mut Tx) {
    let old = &stored.row.details;
    let details = Details {
        barred: old.barred || new.details.barred,
        imei: old.imei.clone(),
        flag_time: old.flag_time,
        ..new.details
    };
    stored.row = SubscriberRow { details, ..new };
    announce_edit(stored, tx);
}
