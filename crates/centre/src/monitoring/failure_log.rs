//! Saying in the log that requests fail, without a line for each.

use std::time::{Duration, Instant};

use aucd_access::{LogDecision, LogThrottle};
use aucd_model::Error;

/// Each queue writes at most one line in this time.
const PERIOD: Duration = Duration::from_secs(10);

/// The throttled warning of one queue.
pub(crate) struct FailureLog {
    queue: &'static str,
    throttle: LogThrottle,
}

impl FailureLog {
    pub(crate) fn new(queue: &'static str) -> Self {
        Self { queue, throttle: LogThrottle::new(1, PERIOD) }
    }

    /// A line that is written counts all the requests that have failed since the last one.
    pub(crate) fn record(&self, requests: usize, error: &Error) {
        let decision = self.throttle.decide(requests as u64, Instant::now());
        if let LogDecision::Write { occurrences: requests } = decision {
            tracing::warn!(%error, queue = self.queue, requests, "requests have failed");
        }
    }
}
