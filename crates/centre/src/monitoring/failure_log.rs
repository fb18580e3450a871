//! Saying in the log that requests fail, without a line for each.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use aucd_model::Error;

const QUIET: Duration = Duration::from_secs(10);

pub(crate) struct FailureLog {
    queue: &'static str,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    last_line: Option<Instant>,
    requests_since: usize,
}

impl FailureLog {
    pub(crate) fn new(queue: &'static str) -> Self {
        Self { queue, state: Mutex::default() }
    }

    pub(crate) fn note(&self, requests: usize, error: &Error) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.requests_since += requests;
        if state.last_line.is_none_or(|time| time.elapsed() >= QUIET) {
            let requests = state.requests_since;
            tracing::warn!(%error, queue = self.queue, requests, "requests have failed");
            *state = State { last_line: Some(Instant::now()), requests_since: 0 };
        }
    }
}
