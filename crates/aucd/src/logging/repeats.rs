//! A peer can cause a warning with each connection or request, and must not fill the disk that way.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use tracing::{Event, Level, Subscriber, callsite::Identifier};
use tracing_subscriber::{Layer, layer::Context};

const LINES: u64 = 1000;
const PERIOD: Duration = Duration::from_secs(60);

/// On each kind of warning or error.
#[derive(Default)]
pub struct Limit(Mutex<HashMap<Identifier, Period>>);

struct Period {
    start: Instant,
    lines: u64,
}

impl Limit {
    /// How many of its kind this period has had, with this one.
    fn count(&self, kind: Identifier, now: Instant) -> u64 {
        let fresh = || Period { start: now, lines: 0 };
        let mut periods = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let period = periods.entry(kind).or_insert_with(fresh);
        if now - period.start >= PERIOD {
            *period = fresh();
        }
        period.lines += 1;
        period.lines
    }
}

impl<S: Subscriber> Layer<S> for Limit {
    fn event_enabled(&self, event: &Event, _: Context<S>) -> bool {
        let about = event.metadata();
        if !matches!(*about.level(), Level::WARN | Level::ERROR) {
            return true;
        }
        let lines = self.count(about.callsite(), Instant::now());
        if lines == LINES + 1 {
            tracing::warn!(
                module = about.target(),
                "one warning has come {LINES} times, and is left out for the rest of this minute"
            );
        }
        lines <= LINES
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_begins_anew_each_minute() {
        let kind = || tracing::warn_span!("any").metadata().unwrap().callsite();
        let kind = tracing::subscriber::with_default(tracing_subscriber::registry(), kind);
        let (limit, start) = (Limit::default(), Instant::now());
        let count = |seconds| limit.count(kind.clone(), start + Duration::from_secs(seconds));
        assert_eq!([0, 59, 60, 119, 120].map(count), [1, 2, 1, 2, 1]);
    }
}
