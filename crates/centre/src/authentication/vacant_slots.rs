//! Giving a vacant IND slot to a node that shares one.

use std::collections::BTreeSet;

use aucd_aka::Profile;
use aucd_model::Result;
use aucd_store::{Store, Tx};

use super::Nodes;
use crate::catalogue::CatalogueCache;

/// Whether [`fill_vacant_slots`] would change anything. It locks nothing.
pub(crate) async fn has_vacant_slots_to_fill(
    store: &Store,
    catalogue: &CatalogueCache,
) -> Result<bool> {
    let slot_counts = slot_counts(&mut store.snapshot().await?).await?;
    Ok(!catalogue.get().nodes.reassignments(&slot_counts).is_empty())
}

pub(crate) async fn fill_vacant_slots(tx: &mut Tx) -> Result<()> {
    let nodes = Nodes::new(tx.nodes().await?);
    for (from, to) in nodes.reassignments(&slot_counts(tx).await?) {
        tx.move_node(from, to).await?;
    }
    Ok(())
}

/// The numbers of IND slots that the profiles in use have, and that the standard profile has.
async fn slot_counts(tx: &mut Tx) -> Result<BTreeSet<u32>> {
    let census = tx.census().await?;
    let profiles = tx.profiles().await?;
    let in_use = profiles.iter().filter(|named| census.iter().any(|it| it.profile == named.id));
    Ok(in_use.map(|named| named.profile.slots()).chain([Profile::default().slots()]).collect())
}
