//! What this daemon has done in the last hour, minute by minute.

use std::{
    collections::BTreeMap,
    sync::{Mutex, PoisonError},
};

use aucd_model::Time;

const MINUTES: i64 = 60;
const MINUTE: i64 = 60_000_000;

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// For vectors, and to change a location.
    pub requests: u64,
    pub resyncs: u64,
    pub failure_reports: u64,
    pub refusals: u64,
}

/// By the number of the minute.
#[derive(Default)]
pub(crate) struct Activity(Mutex<BTreeMap<i64, Counts>>);

impl Activity {
    pub(crate) fn count(&self, add: impl FnOnce(&mut Counts)) {
        let mut minutes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Time::now().0 / MINUTE;
        if !minutes.contains_key(&now) {
            minutes.retain(|minute, _| (now - MINUTES..now).contains(minute));
        }
        add(minutes.entry(now).or_default());
    }

    /// In this minute or the one before.
    pub(crate) fn has_recent_requests(&self) -> bool {
        self.last_hour().iter().rev().take(2).any(|(_, counts)| counts.requests > 0)
    }

    /// Oldest first, each with its start.
    pub(crate) fn last_hour(&self) -> Vec<(Time, Counts)> {
        let minutes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Time::now().0 / MINUTE;
        let counts =
            |minute| (Time(minute * MINUTE), minutes.get(&minute).copied().unwrap_or_default());
        (now + 1 - MINUTES..=now).map(counts).collect()
    }
}
