//! One subscriber's requests are served one after another, so that the vector which hostapd asks
//! for right after an AUTS is made after the resynchronisation.

use std::collections::{HashMap, VecDeque, hash_map::Entry};

use aucd_aka::Imsi;

const MAX_REQUESTS: usize = 4096;
const MAX_QUEUED_PER_SUBSCRIBER: usize = 16;

pub(crate) enum Admission<T> {
    Start(T),
    Queued,
    Rejected(T),
}

pub(crate) struct SubscriberQueues<T> {
    /// For each subscriber with a request in progress, the requests that wait behind it.
    waiting: HashMap<Imsi, VecDeque<T>>,
    count: usize,
}

impl<T> SubscriberQueues<T> {
    pub(crate) fn new() -> Self {
        Self { waiting: HashMap::new(), count: 0 }
    }

    pub(crate) fn push(&mut self, imsi: Imsi, request: T) -> Admission<T> {
        let admission = match self.waiting.entry(imsi) {
            _ if self.count >= MAX_REQUESTS => return Admission::Rejected(request),
            Entry::Occupied(queue) if queue.get().len() >= MAX_QUEUED_PER_SUBSCRIBER => {
                return Admission::Rejected(request);
            }
            Entry::Occupied(queue) => {
                queue.into_mut().push_back(request);
                Admission::Queued
            }
            Entry::Vacant(queue) => {
                queue.insert(VecDeque::new());
                Admission::Start(request)
            }
        };
        self.count += 1;
        admission
    }

    /// Ends the subscriber's request in progress, and returns the next one.
    pub(crate) fn finish(&mut self, imsi: Imsi) -> Option<T> {
        self.count -= 1;
        let next = self.waiting.get_mut(&imsi)?.pop_front();
        if next.is_none() {
            self.waiting.remove(&imsi);
        }
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subscriber_waits_only_for_itself_and_in_a_bounded_queue() {
        let [one, other] = ["001011", "001012"].map(|imsi| imsi.parse().unwrap());
        let mut queues = SubscriberQueues::new();
        assert!(matches!(queues.push(one, 0), Admission::Start(0)));
        assert!((1..=16).all(|number| matches!(queues.push(one, number), Admission::Queued)));
        assert!(matches!(queues.push(one, 17), Admission::Rejected(17)));
        assert!(matches!(queues.push(other, 0), Admission::Start(0)));
        assert!(std::iter::from_fn(|| queues.finish(one)).eq(1..=16));
        assert!(matches!(queues.push(one, 0), Admission::Start(0)));
    }
}
