//! An SQN advance by an operator's order, and writing advances into the stored counters.

use aucd_model::{Advance, Error, NodeName, Result, SubscriberFilter, Time};
use aucd_store::{RestoreCause, Store, Tx};
use futures_util::future::BoxFuture;

use super::{Tables, import::apply_next_chunk};
use crate::{
    authentication::{ADVANCE_ACTION, Distance, advance_since},
    monitoring::commit_audited,
};

const SUBSCRIBERS_PER_TRANSACTION: u32 = 1024;

/// What [`advance_counters`] has done.
pub struct Advanced {
    /// How many counters were advanced.
    pub counters: u64,
    pub distance: Distance,
}

/// Advances all counters by an operator's order, for a store that cannot detect its own restore.
/// Without `steps`, it advances them as far as a detected restore would.
pub fn advance_counters<'a>(
    store: &'a Store,
    caller: &'a NodeName,
    steps: Option<u64>,
) -> BoxFuture<'a, Result<Advanced>> {
    Box::pin(async move {
        let imports = store.snapshot().await?.pending_imports().await?;
        for import in imports.iter().filter(|import| import.accepted) {
            while apply_next_chunk(store, import.id).await?.is_some() {}
        }
        let mut tx = store.administer().await?;
        let check = tx.check_for_restore().await?;
        let mut advance = advance_since(check.heartbeat, Time::now());
        if let Some(steps) = steps {
            check_within_delta(&mut tx, steps).await?;
            advance = Advance { steps, delta_ppm: 500_000, ..advance };
        }
        tx.insert_advance(advance).await?;
        if check.detected == Some(RestoreCause::Moved) {
            tx.mark_as_current().await?;
        }
        let distance = Distance::of(&[advance], &mut tx).await?;
        commit_audited(tx, caller, ADVANCE_ACTION, None, distance.describe("by order")).await?;
        Ok(Advanced { counters: apply_advances_to_all(store).await?, distance })
    })
}

/// Refuses an advance that is too large for every card. A card for which only its own delta is too
/// small advances by half of that delta.
async fn check_within_delta(tx: &mut Tx, steps: u64) -> Result<()> {
    let tables = Tables::read(tx).await?;
    let census = tx.census().await?;
    let in_use = census.iter().map(|it| tables.profile(it.profile)).collect::<Result<Vec<_>>>()?;
    match in_use.iter().max_by_key(|named| named.profile.delta) {
        Some(widest) if steps > widest.profile.delta / 2 => Err(Error::Precondition(format!(
            "the cards of profile {} take steps of at most {}; advance by at most half of that",
            widest.name, widest.profile.delta
        ))),
        _ => Ok(()),
    }
}

/// Applies the advances that are due to each subscriber's counter now, and not at its next request.
/// It takes many short transactions, and being cut short does no harm. Returns the number of
/// subscribers.
pub(super) async fn apply_advances_to_all(store: &Store) -> Result<u64> {
    let mut filter = SubscriberFilter::default();
    let mut subscribers = 0;
    loop {
        let mut tx = store.begin().await?;
        let page = tx.list_subscribers(&filter, SUBSCRIBERS_PER_TRANSACTION).await?;
        if page.is_empty() {
            return Ok(subscribers);
        }
        let tables = Tables::read(&mut tx).await?;
        for mut stored in page {
            tables.apply_advances(&mut stored, &mut tx)?;
            filter.after = Some(stored.row.imsi);
            subscribers += 1;
        }
        tx.commit().await?;
    }
}
