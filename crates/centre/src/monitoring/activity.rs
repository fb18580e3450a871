//! What this daemon has done in the last hour, minute by minute.

use std::{
    collections::BTreeMap,
    sync::{Mutex, PoisonError},
};

use aucd_model::Time;

const MINUTES_KEPT: i64 = 60;
const MICROS_PER_MINUTE: i64 = 60_000_000;

/// What happened in one minute.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// Requests for vectors, and requests that change a location.
    pub requests: u64,
    pub resyncs: u64,
    pub failure_reports: u64,
    pub refusals: u64,
}

/// The counts of each recent minute, by its number since the Unix epoch.
#[derive(Default)]
pub(crate) struct Activity(Mutex<BTreeMap<i64, Counts>>);

impl Activity {
    pub(crate) fn count(&self, add: impl FnOnce(&mut Counts)) {
        let mut minutes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Time::now().0 / MICROS_PER_MINUTE;
        if !minutes.contains_key(&now) {
            minutes.retain(|minute, _| (now - MINUTES_KEPT..now).contains(minute));
        }
        add(minutes.entry(now).or_default());
    }

    /// Whether a serving node has made a request in this minute or the one before.
    pub(crate) fn has_recent_requests(&self) -> bool {
        self.last_hour().iter().rev().take(2).any(|(_, counts)| counts.requests > 0)
    }

    /// Returns the start and the counts of each minute, oldest first.
    pub(crate) fn last_hour(&self) -> Vec<(Time, Counts)> {
        let minutes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Time::now().0 / MICROS_PER_MINUTE;
        let counts = |minute| {
            (Time(minute * MICROS_PER_MINUTE), minutes.get(&minute).copied().unwrap_or_default())
        };
        (now + 1 - MINUTES_KEPT..=now).map(counts).collect()
    }
}
