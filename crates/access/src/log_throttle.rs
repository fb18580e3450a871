//! A limit on the lines that one kind of warning may write, since a peer can cause one with each
//! request and must not fill the disk that way.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

/// Lets a fixed number of lines through in each period.
pub struct LogThrottle {
    lines_per_period: u64,
    period: Duration,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    period_start: Option<Instant>,
    /// How many lines were asked for in this period, written or not.
    lines: u64,
    /// The occurrences that no written line has reported yet.
    unreported: u64,
}

/// What to do with a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogDecision {
    /// Write it. The count includes the occurrences of the lines dropped since the last one.
    Write {
        occurrences: u64,
    },
    /// Drop it. It is the first line over this period's limit.
    DropFirst,
    Drop,
}

impl LogThrottle {
    pub fn new(lines_per_period: u64, period: Duration) -> Self {
        Self { lines_per_period, period, state: Mutex::default() }
    }

    /// Decides on a line that reports this many occurrences, such as the requests of a batch.
    pub fn decide(&self, occurrences: u64, now: Instant) -> LogDecision {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if state.period_start.is_none_or(|start| now - start >= self.period) {
            state.period_start = Some(now);
            state.lines = 0;
        }
        state.lines += 1;
        state.unreported += occurrences;
        match state.lines.saturating_sub(self.lines_per_period) {
            0 => LogDecision::Write { occurrences: std::mem::take(&mut state.unreported) },
            1 => LogDecision::DropFirst,
            _ => LogDecision::Drop,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{LogDecision::*, *};

    #[test]
    fn the_count_begins_anew_each_period_and_loses_no_occurrence() {
        let throttle = LogThrottle::new(1, Duration::from_secs(60));
        let start = Instant::now();
        let decide = |seconds| throttle.decide(2, start + Duration::from_secs(seconds));
        let written = |occurrences| Write { occurrences };
        assert_eq!(
            [0, 1, 59, 60, 119, 120].map(decide),
            [written(2), DropFirst, Drop, written(6), DropFirst, written(4)]
        );
    }
}
