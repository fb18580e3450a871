//! Location updates that wait for the node to acknowledge the subscriber's data.

use std::{
    collections::{HashMap, VecDeque},
    time::{Duration, Instant},
};

use crate::codec::{Bcd, Message, cause, kind};

const INSERT_DATA_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_PENDING_UPDATES: usize = 16_384;

/// The UpdateLocation results that are held back. GSUP has no transaction id, so an acknowledgement
/// belongs to the IMSI's oldest update.
#[derive(Default)]
pub(crate) struct PendingUpdates {
    results: HashMap<Bcd, VecDeque<(Instant, Message)>>,
    count: usize,
}

impl PendingUpdates {
    pub(crate) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Holds a result back. If there is no room, returns the error to send instead.
    pub(crate) fn hold(&mut self, result: Message, now: Instant) -> Option<Message> {
        if self.count >= MAX_PENDING_UPDATES {
            return Some(failed(result));
        }
        self.count += 1;
        self.results
            .entry(result.imsi)
            .or_insert_with(|| VecDeque::with_capacity(1))
            .push_back((now, result));
        None
    }

    /// What to send for an InsertSubscriberData result or error, if an update waits for it.
    pub(crate) fn acknowledge(&mut self, answer: &Message) -> Option<Message> {
        let waiting = self.results.get_mut(&answer.imsi)?;
        let (_, result) = waiting.pop_front()?;
        if waiting.is_empty() {
            self.results.remove(&answer.imsi);
        }
        self.count -= 1;
        Some(if answer.kind == kind::result(kind::INSERT_DATA) { result } else { failed(result) })
    }

    /// The errors for the updates that have waited too long.
    pub(crate) fn expire(&mut self, now: Instant) -> Vec<Message> {
        let mut errors = Vec::new();
        self.results.retain(|_, waiting| {
            while let Some((_, result)) =
                waiting.pop_front_if(|(since, _)| now - *since >= INSERT_DATA_TIMEOUT)
            {
                errors.push(failed(result));
            }
            !waiting.is_empty()
        });
        self.count -= errors.len();
        errors
    }
}

fn failed(result: Message) -> Message {
    Message {
        kind: kind::error(kind::UPDATE_LOCATION),
        cause: Some(cause::NETWORK_FAILURE),
        ..result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_that_is_never_acknowledged_ends_in_a_network_failure() {
        let (mut pending_updates, start) = (PendingUpdates::default(), Instant::now());
        assert_eq!(pending_updates.hold(Message::default(), start), None);
        assert_eq!(pending_updates.expire(start + INSERT_DATA_TIMEOUT / 2), []);
        let errors = pending_updates.expire(start + INSERT_DATA_TIMEOUT);
        assert_eq!((errors[0].kind, errors[0].cause), (0x05, Some(0x11)));
        assert!(pending_updates.is_empty());
    }
}
