//! Moving every counter forward, after a restore or a failover that lost commits.

use std::cmp::max_by_key;

use aucd_aka::Profile;
use aucd_store::{NodeName, Store, SubscriberFilter};

use crate::{Error, Result, commit_audited, import::apply_chunk, subscribers::with_id};

const PER_TRANSACTION: u32 = 4096;

/// Adds `steps` to the SEQ of every counter, and returns how many there are. If it is cut short,
/// it is run again: gaps are harmless.
pub async fn advance_counters(store: &Store, caller: &NodeName, steps: u64) -> Result<u64> {
    // The store that was lost may have served their subscribers already.
    let imports = store.snapshot().await?.pending_imports().await?;
    for import in imports.iter().filter(|it| it.accepted) {
        while apply_chunk(store, import.id).await?.is_some() {}
    }
    let profiles = store.snapshot().await?.profiles().await?;
    if let Some(tight) = profiles.iter().find(|it| steps > it.profile.delta / 2) {
        return Err(Error::Precondition(format!(
            "the cards of profile {} take steps of at most {}; move by at most half of that",
            tight.name, tight.profile.delta
        )));
    }
    let (mut filter, mut moved) = (SubscriberFilter::default(), 0);
    loop {
        let mut tx = store.begin().await?;
        let page = tx.list_subscribers(&filter, PER_TRANSACTION).await?;
        if page.is_empty() {
            break;
        }
        for mut stored in page {
            let profile = &with_id(&profiles, stored.subscriber.profile)?.profile;
            let sqn_he = stored.counter.sqn_he().advanced(steps, profile);
            tx.set_counter(&mut stored.counter, sqn_he);
            filter.after = Some(stored.subscriber.imsi);
            moved += 1;
        }
        tx.commit().await?;
    }

    // A deleted subscriber has no profile any more, so its counter moves as under the widest IND.
    let (mut after, usual) = (None, Profile::default());
    let widest = profiles
        .iter()
        .fold(&usual, |widest, it| max_by_key(widest, &it.profile, |it| it.ind_bits));
    loop {
        let mut tx = store.administer().await?;
        let page = tx.retired_counters(after, PER_TRANSACTION).await?;
        let Some(last) = page.last() else {
            let detail = format!("{moved} counters moved forward by {steps}");
            return commit_audited(tx, caller, "store.advance", None, detail).await.map(|()| moved);
        };
        after = Some(last.imsi());
        let page: Vec<_> =
            page.iter().map(|it| (it.imsi(), it.sqn_he().advanced(steps, widest))).collect();
        tx.raise_retired_counters(&page).await?;
        tx.commit().await?;
    }
}
