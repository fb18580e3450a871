//! Applies a [`LogThrottle`] to each kind of warning and error.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use aucd_access::{LogDecision, LogThrottle};
use tracing::{Event, Level, Subscriber, callsite::Identifier};
use tracing_subscriber::{Layer, layer::Context};

const LINES: u64 = 1000;
const PERIOD: Duration = Duration::from_secs(60);

/// A layer with one throttle for each place in the code that logs.
#[derive(Default)]
pub struct Limit(Mutex<HashMap<Identifier, LogThrottle>>);

impl Limit {
    fn decide(&self, callsite: Identifier) -> LogDecision {
        let mut throttles = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let throttle = throttles.entry(callsite).or_insert_with(|| LogThrottle::new(LINES, PERIOD));
        throttle.decide(1, Instant::now())
    }
}

impl<S: Subscriber> Layer<S> for Limit {
    fn event_enabled(&self, event: &Event, _: Context<S>) -> bool {
        let metadata = event.metadata();
        if !matches!(*metadata.level(), Level::WARN | Level::ERROR) {
            return true;
        }
        let decision = self.decide(metadata.callsite());
        if decision == LogDecision::DropFirst {
            tracing::warn!(
                module = metadata.target(),
                "one warning has come {LINES} times, and is left out for the rest of this minute"
            );
        }
        matches!(decision, LogDecision::Write { .. })
    }
}
