//! Bringing each import in the store to its end: applying one that was accepted, and discarding one
//! that was not.

use std::{sync::Arc, time::Duration};

use aucd_model::{Result, Time};
use aucd_store::{ImportId, Store};

use super::{
    STEP_TIMEOUT,
    apply::{Applied, apply_next_chunk},
};
use crate::{catalogue::CatalogueCache, deadline::within};

/// After this long without progress, an accepted import is taken over.
const STALL_TIMEOUT: Duration = Duration::from_secs(5);
/// After this long without a row, an import that was not accepted is discarded.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);

/// Acts on the store's table of imports. It has no state of its own.
pub(crate) struct PendingImports {
    store: Arc<Store>,
    catalogue: Arc<CatalogueCache>,
    deadline: Duration,
}

/// When recovery runs, which decides how long it waits for whoever ran an import.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    Start,
    Housekeeping,
}

impl PendingImports {
    pub(crate) fn new(
        store: &Arc<Store>,
        catalogue: &Arc<CatalogueCache>,
        deadline: Duration,
    ) -> Self {
        Self { store: store.clone(), catalogue: catalogue.clone(), deadline }
    }

    /// Finishes every accepted import, and discards those that nobody can accept any more.
    pub(crate) async fn recover_at_start(&self) -> Result<()> {
        self.recover(Occasion::Start).await
    }

    /// Finishes or discards the imports that have stalled, and deletes what discarded ones staged.
    pub(crate) async fn recover_stalled(&self) -> Result<()> {
        self.recover(Occasion::Housekeeping).await?;
        while within(self.deadline, self.delete_orphan_chunks()).await? {}
        Ok(())
    }

    async fn recover(&self, occasion: Occasion) -> Result<()> {
        let listing = async { Ok(self.store.snapshot().await?.pending_imports().await?) };
        let is_start = occasion == Occasion::Start;
        // With no other replica, whoever ran an import before this start is gone.
        let is_owner_gone = is_start && self.store.is_exclusive();
        for import in within(self.deadline, listing).await? {
            let silent_for = |span| import.time < Time::now().minus(span);
            if import.accepted && (is_start || silent_for(STALL_TIMEOUT)) {
                tracing::info!("finishing an accepted import");
                self.apply(import.id, &|_| {}).await?;
            } else if !import.accepted && (is_owner_gone || silent_for(IDLE_TIMEOUT)) {
                self.discard(import.id).await;
            }
        }
        Ok(())
    }

    /// Deletes some chunks of discarded imports. Returns false if there were none.
    async fn delete_orphan_chunks(&self) -> Result<bool> {
        let mut tx = self.store.begin().await?;
        let has_deleted = tx.delete_orphan_chunks().await?;
        tx.commit().await?;
        Ok(has_deleted)
    }

    /// Applies an accepted import. After each chunk, `progress` gets the number of items so far.
    pub(super) async fn apply(
        &self,
        id: ImportId,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Applied> {
        let mut total = Applied::default();
        while let Some(applied) = within(STEP_TIMEOUT, apply_next_chunk(&self.store, id)).await? {
            total.items += applied.items;
            total.overtaken += applied.overtaken;
            total.shared_msisdns += applied.shared_msisdns;
            progress(total.items);
        }
        if total.shared_msisdns > 0 {
            tracing::warn!(
                rows = total.shared_msisdns,
                "imported rows share their MSISDN with another subscriber"
            );
        }
        within(self.deadline, self.catalogue.reload()).await?;
        Ok(total)
    }

    /// Discards an import unless it is accepted. If that fails, recovery discards it later.
    pub(super) async fn discard(&self, id: ImportId) {
        let discarding = async {
            let mut tx = self.store.administer().await?;
            // An acceptance whose outcome was unknown may have gone through.
            if tx.pending_imports().await?.iter().any(|it| it.id == id && !it.accepted) {
                tx.delete_import(id).await?;
            }
            Ok(tx.commit().await?)
        };
        if let Err(error) = within(self.deadline, discarding).await {
            tracing::debug!(%error, "cannot discard an import yet");
        }
    }
}
