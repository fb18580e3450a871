//! Reading cards in order to serve them.

use std::sync::Arc;

use aucd_model::Result;
use aucd_store::{Card, CardRequest, Store, Tx, Vault};

use super::advance_if_restored;
use crate::catalogue::{Catalogue, CatalogueCache};

/// Cards that may be served, locked in their transaction.
pub(super) struct LockedCards {
    pub(super) tx: Tx,
    /// The cards that exist among those requested, in order of IMSI.
    pub(super) cards: Vec<Card>,
    /// A catalogue that has the cards' profiles, and every SQN advance that is due to them.
    pub(super) catalogue: Arc<Catalogue>,
}

/// The only way to cards, so that none is served from a store that has gone back in time.
#[derive(Clone)]
pub(super) struct CardReader {
    pub(super) store: Arc<Store>,
    pub(super) catalogue: Arc<CatalogueCache>,
}

impl CardReader {
    pub(super) async fn lock(&self, requests: &[CardRequest]) -> Result<LockedCards> {
        loop {
            let mut tx = self.store.begin().await?;
            let (cards, lineage) = tx.cards(requests).await?;
            if lineage.detected.is_some() {
                drop(tx);
                Box::pin(advance_if_restored(&self.store)).await?;
                continue;
            }
            let mut catalogue = self.catalogue.get();
            let has_profiles = cards.iter().all(|card| catalogue.profile(card.profile).is_ok());
            if !self.vault().knows(cards.iter().map(|card| &card.ciphertext)) {
                tx.refresh_vault(self.vault()).await?;
            }
            if !has_profiles || !catalogue.advances.are_those_of(&lineage) {
                catalogue = self.catalogue.reload_in(&mut tx).await?;
            }
            return Ok(LockedCards { tx, cards, catalogue });
        }
    }

    /// The vault that decrypts the keys of the cards that [`Self::lock`] returns.
    pub(super) fn vault(&self) -> &Vault {
        self.store.vault()
    }
}
