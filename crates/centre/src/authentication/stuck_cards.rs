//! Noticing a card whose own delta is smaller than its profile's.
//!
//! Once the counter is too far ahead for it, such a card refuses every vector. TS 33.102 6.3.5
//! finds the counter in range by the profile, and leaves it alone, so nothing but a change of the
//! profile cures it.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
};

use aucd_aka::{Imsi, Rand, Sqn};
use aucd_store::NamedProfile;

/// A lead of the counter over the card, in SEQ, that a stale vector does not explain. A card that
/// refuses a stale vector has had a newer one, so the counter is not far ahead of it.
pub(crate) const SUSPICIOUS_LEAD: u64 = 1024;
/// When this many cards are remembered, all of them are forgotten.
const CAPACITY: usize = 4096;

/// A genuine AUTS that changed nothing, because the counter was already in range.
pub(super) struct IneffectiveAuts {
    pub(super) imsi: Imsi,
    pub(super) rand: Rand,
    pub(super) sqn_ms: Sqn,
}

/// The last [`IneffectiveAuts`] of each card.
#[derive(Default)]
pub(super) struct StuckCards(Mutex<HashMap<Imsi, IneffectiveAuts>>);

impl StuckCards {
    /// Remembers this AUTS, and warns if the card seems to be stuck.
    pub(super) fn record(&self, auts: IneffectiveAuts, sqn_he: Sqn, named: &NamedProfile) {
        let IneffectiveAuts { imsi, rand, sqn_ms } = auts;
        let mut latest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if latest.len() >= CAPACITY {
            latest.clear();
        }
        let lead = sqn_he.seq(&named.profile).saturating_sub(sqn_ms.seq(&named.profile));
        let is_stuck = match latest.insert(imsi, auts) {
            // Unless it is a replay, the card has refused the fresh vectors too.
            Some(earlier) if earlier.sqn_ms == sqn_ms => earlier.rand != rand,
            _ => lead > SUSPICIOUS_LEAD,
        };
        if is_stuck {
            tracing::warn!(%imsi, "a card refuses vectors that are in range. {}", delta_advice(lead, named));
        }
    }
}

/// What to tell an operator about a card that is `lead` steps behind its counter.
pub(crate) fn delta_advice(lead: u64, NamedProfile { name, profile, .. }: &NamedProfile) -> String {
    format!(
        "The counter is {lead} steps ahead of it, so its own delta may be less than that, and not \
         the {} of profile {name}. Give it a profile with its own delta, and one \
         resynchronisation will do.",
        profile.delta
    )
}
