//! Applying an accepted import, and clearing up after one that was not.

use std::time::Duration;

use aucd_aka::{Imsi, Invalid};
use aucd_store::{ImportId, Store, Subscriber, Time, Tx};
use prost::Message;

use super::{
    LONGEST_STEP,
    staged::{Action, Chunk, Nonce, Row},
};
use crate::{
    Centre, Error, Result,
    location::{Rows, follow_edit},
    within,
};

/// After this long without progress, an accepted import is taken over.
const STALLED: Duration = Duration::from_secs(5);
/// After this long without a row, an import is thrown away.
const ABANDONED: Duration = Duration::from_secs(120);

impl Centre {
    /// Returns how many rows found their subscriber created by someone else since the check.
    /// That counts as the later change, and its keys stay.
    pub(super) async fn apply_import(
        &self,
        id: ImportId,
        mut progress: impl FnMut(u64),
    ) -> Result<u64> {
        let mut overtaken = 0;
        while let Some((rows, late)) = within(LONGEST_STEP, apply_chunk(&self.store, id)).await? {
            overtaken += late;
            progress(rows);
        }
        self.in_time(self.reload_catalogue()).await?;
        Ok(overtaken)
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
pub(crate) async fn apply_chunk(store: &Store, id: ImportId) -> Result<Option<(u64, u64)>> {
    let mut tx = store.administer().await?;
    let applied = match tx.take_chunk(id).await? {
        Some(content) => {
            let chunk = Chunk::decode(&content[..]).map_err(Error::damaged)?;
            tx.touch_import(id, true).await?;
            let applied = (chunk.len(), apply_rows(&chunk.rows, &mut tx).await?);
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

async fn apply_rows(rows: &[Row], tx: &mut Tx) -> Result<u64> {
    let counters: Vec<_> = rows
        .iter()
        .map(Row::counter)
        .collect::<std::result::Result<_, _>>()
        .map_err(Error::damaged)?;
    let profiles = tx.profiles().await?;
    let subscriber = |row: &Row| {
        let profile = profiles.iter().find(|it| it.name.as_str() == row.profile);
        let profile = profile.ok_or_else(|| Invalid::new("an import's profile is missing"));
        profile.and_then(|it| row.subscriber(it.id)).map_err(Error::damaged)
    };
    let mut known = Rows::read(tx, counters.iter().map(|(imsi, _)| *imsi).collect()).await?;
    let (mut new, mut retired, mut overtaken) = (Vec::new(), Vec::new(), 0);
    for (row, (imsi, sqn_he)) in rows.iter().zip(counters) {
        let Some(stored) = known.find(imsi) else {
            match row.action() {
                Action::Create => new.push((subscriber(row)?, sqn_he)),
                Action::Raise | Action::Replace => retired.push((imsi, sqn_he)),
            }
            continue;
        };
        // No import lowers a counter.
        let raised = stored.counter.value().raised_to(sqn_he);
        tx.set_counter(&mut stored.counter, raised);
        overtaken += u64::from(row.action() == Action::Create);
        if row.action() == Action::Replace {
            let (old, file) = (stored.subscriber.clone(), subscriber(row)?);
            let Subscriber { imei, flag_time, cs_location, ps_location, .. } = old.clone();
            let barred = old.barred || file.barred;
            stored.subscriber =
                Subscriber { barred, imei, flag_time, cs_location, ps_location, ..file };
            follow_edit(&old, &mut stored.subscriber, tx);
        }
    }
    known.write_back(tx).await?;
    new.sort_by_key(|(subscriber, _)| subscriber.imsi);
    tx.insert_subscribers(&new).await?;
    tx.raise_retired_counters(&retired).await?;
    Ok(overtaken)
}
