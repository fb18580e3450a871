//! Reading cards in order to serve them.

use std::sync::Arc;

use aucd_aka::Imsi;
use aucd_model::{Error, Result};
use aucd_store::{Card, CardRequest, Tx};

use crate::{Centre, catalogue::Catalogue};

/// Cards that may be served, locked in their transaction.
pub(crate) struct OpenCards {
    pub(crate) tx: Tx,
    /// In order of IMSI.
    pub(crate) cards: Vec<Card>,
    /// It has their profiles, and every advance that is due to them.
    pub(crate) catalogue: Arc<Catalogue>,
}

/// Its place among cards that are in order of IMSI.
pub(crate) fn find_card(cards: &[Card], imsi: Imsi) -> Result<usize> {
    let found = cards.binary_search_by_key(&imsi, |card| card.counter.imsi());
    found.map_err(|_| Error::UnknownSubscriber(imsi))
}

impl Centre {
    /// The only way to cards, so that none is served from a store that has gone back in time.
    pub(crate) async fn open_cards(&self, requests: &[CardRequest]) -> Result<OpenCards> {
        loop {
            let mut tx = self.store.begin().await?;
            let (cards, lineage) = tx.cards(requests).await?;
            if lineage.detected.is_some() {
                drop(tx);
                Box::pin(self.mend_lineage()).await?;
                continue;
            }
            let mut catalogue = self.catalogue.get();
            let has_profiles = cards.iter().all(|card| catalogue.profile(card.profile).is_ok());
            if !self.store.vault().knows(cards.iter().map(|card| &card.ciphertext)) {
                tx.refresh_vault(self.store.vault()).await?;
            }
            if !has_profiles || !catalogue.advances.are_those_of(&lineage) {
                catalogue = self.catalogue.reload(&mut tx, self.store.vault()).await?;
            }
            return Ok(OpenCards { tx, cards, catalogue });
        }
    }
}
