//! Noticing a card whose own delta is smaller than its profile's.
//!
//! Once the counter is too far ahead for it, such a card refuses every vector. TS 33.102 6.3.5
//! finds the counter in range by the profile, and leaves it alone, so nothing but a change of the
//! profile mends it.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
};

use aucd_aka::{Imsi, Rand, Sqn};
use aucd_store::NamedProfile;

/// A card that refuses a stale vector has had a newer one, so the counter is not far ahead of it.
pub(crate) const SUSPICIOUS_LEAD: u64 = 1024;
const REMEMBERED: usize = 4096;

/// A genuine AUTS that changed nothing.
pub(crate) struct Refusal {
    pub(crate) imsi: Imsi,
    pub(crate) rand: Rand,
    pub(crate) sqn_ms: Sqn,
}

/// The last such refusal of each card.
#[derive(Default)]
pub(crate) struct StuckCards(Mutex<HashMap<Imsi, Refusal>>);

impl StuckCards {
    pub(crate) fn note(&self, refusal: Refusal, sqn_he: Sqn, named: &NamedProfile) {
        let Refusal { imsi, rand, sqn_ms } = refusal;
        let mut refusals = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if refusals.len() >= REMEMBERED {
            refusals.clear();
        }
        let lead = sqn_he.seq(&named.profile).saturating_sub(sqn_ms.seq(&named.profile));
        let is_stuck = match refusals.insert(imsi, refusal) {
            // Unless it is a replay, the card has refused the fresh vectors too.
            Some(earlier) if earlier.sqn_ms == sqn_ms => earlier.rand != rand,
            _ => lead > SUSPICIOUS_LEAD,
        };
        if is_stuck {
            tracing::warn!(%imsi, "a card refuses vectors that are in range. {}", advice(lead, named));
        }
    }
}

pub(crate) fn advice(lead: u64, NamedProfile { name, profile, .. }: &NamedProfile) -> String {
    format!(
        "The counter is {lead} steps ahead of it, so its own delta may be less than that, and not \
         the {} of profile {name}. Give it a profile with its own delta, and one \
         resynchronisation will do.",
        profile.delta
    )
}
