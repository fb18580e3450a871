//! One subscriber's requests are served one after another, so that the vector which hostapd asks
//! for right after an AUTS is made after the resynchronisation.

use std::collections::{HashMap, VecDeque, hash_map::Entry};

use aucd_aka::Imsi;

const MOST: usize = 4096;
const MOST_OF_ONE: usize = 16;

pub(crate) enum Turn<T> {
    Now(T),
    Later,
    Refused(T),
}

pub(crate) struct Turns<T> {
    /// For each subscriber with a request in progress, those behind it.
    waiting: HashMap<Imsi, VecDeque<T>>,
    count: usize,
}

impl<T> Turns<T> {
    pub(crate) fn new() -> Self {
        Self { waiting: HashMap::new(), count: 0 }
    }

    pub(crate) fn join(&mut self, imsi: Imsi, request: T) -> Turn<T> {
        let turn = match self.waiting.entry(imsi) {
            _ if self.count >= MOST => return Turn::Refused(request),
            Entry::Occupied(line) if line.get().len() >= MOST_OF_ONE => {
                return Turn::Refused(request);
            }
            Entry::Occupied(line) => {
                line.into_mut().push_back(request);
                Turn::Later
            }
            Entry::Vacant(line) => {
                line.insert(VecDeque::new());
                Turn::Now(request)
            }
        };
        self.count += 1;
        turn
    }

    /// Ends the subscriber's request, and gives its next.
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
    fn a_subscriber_waits_only_for_itself_and_in_a_bounded_line() {
        let [one, other] = ["001011", "001012"].map(|imsi| imsi.parse().unwrap());
        let mut turns = Turns::new();
        assert!(matches!(turns.join(one, 0), Turn::Now(0)));
        assert!((1..=16).all(|number| matches!(turns.join(one, number), Turn::Later)));
        assert!(matches!(turns.join(one, 17), Turn::Refused(17)));
        assert!(matches!(turns.join(other, 0), Turn::Now(0)));
        assert!(std::iter::from_fn(|| turns.finish(one)).eq(1..=16));
        assert!(matches!(turns.join(one, 0), Turn::Now(0)));
    }
}
