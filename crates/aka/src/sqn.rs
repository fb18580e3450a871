//! Sequence numbers: the counter scheme of TS 33.102 C.1.1.2, profile 2 of C.3.

use std::{fmt, str::FromStr};

use crate::{IndPolicy, Invalid, Profile, octets::take};

/// A sequence number of 48 bits: SEQ, then IND.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sqn(u64);

impl Sqn {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self((1 << 48) - 1);

    pub fn new(value: u64) -> Result<Self, Invalid> {
        if value > Self::MAX.0 {
            return Err(Invalid::new(format!("expected at most 2^48 - 1 ({})", Self::MAX)));
        }
        Ok(Self(value))
    }

    pub fn get(self) -> u64 {
        self.0
    }

    pub fn from_octets(octets: [u8; 6]) -> Self {
        Self(octets.iter().fold(0, |value, octet| value << 8 | u64::from(*octet)))
    }

    pub fn to_octets(self) -> [u8; 6] {
        take(&self.0.to_be_bytes(), 2)
    }

    pub fn seq(self, profile: &Profile) -> u64 {
        self.0 >> profile.ind_bits
    }

    pub fn ind(self, profile: &Profile) -> u32 {
        (self.0 % u64::from(profile.slots())) as u32
    }

    /// `steps` SEQ values further on, stopping at the top.
    #[must_use]
    pub fn advanced(self, steps: u64, profile: &Profile) -> Self {
        let distance = steps.saturating_mul(profile.slots().into());
        Self(self.0.saturating_add(distance).min(Self::MAX.0))
    }

    /// The `count` values that follow this SQN_HE, for a node whose slot is `ind`.
    pub fn reserve(self, count: u8, ind: u32, profile: &Profile) -> Result<SqnRun, Exhausted> {
        let left = Self::MAX.seq(profile) - self.seq(profile);
        if left < count.into() {
            return Err(Exhausted { left, count });
        }
        Ok(SqnRun {
            previous: self,
            count,
            ind_bits: profile.ind_bits,
            ind: (profile.ind_policy == IndPolicy::PerNode).then_some(ind),
        })
    }

    /// Whether a card whose highest value is `sqn_ms` is sure to accept the SQN that follows this
    /// SQN_HE, in any slot (C.2.1 and C.2.2).
    pub fn is_in_range_of(self, sqn_ms: Self, profile: &Profile) -> bool {
        let step = (self.seq(profile) + 1).checked_sub(sqn_ms.seq(profile));
        step.is_some_and(|step| (1..=profile.delta).contains(&step))
    }
}

/// Parses decimal, or hex after `0x`.
impl FromStr for Sqn {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        if text.starts_with('0') && text.parse().is_ok_and(|number: u64| number > 9) {
            return Err(Invalid::new(
                "with zeros in front it could be hex: write 0x before it, or no zeros",
            ));
        }
        let value = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
            Some(digits) => u64::from_str_radix(digits, 16),
            None => text.parse(),
        };
        let expected = "expected a 48-bit number: decimal, or hex after 0x";
        Self::new(value.map_err(|_| Invalid::new(expected))?)
    }
}

impl fmt::Display for Sqn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The counter never wraps: a card would refuse everything after it (C.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "SQN is exhausted: {count} values were asked for and {left} are left below 2^48; \
     the counter never wraps, so the card must be reprogrammed or replaced"
)]
pub struct Exhausted {
    left: u64,
    count: u8,
}

/// The sequence numbers of one batch, in rising order.
#[derive(Clone, Debug)]
pub struct SqnRun {
    previous: Sqn,
    count: u8,
    ind_bits: u8,
    /// The IND of every value, or `None` to go round the slots (C.3.4, rule 1).
    ind: Option<u32>,
}

impl Iterator for SqnRun {
    type Item = Sqn;

    fn next(&mut self) -> Option<Sqn> {
        self.count = self.count.checked_sub(1)?;
        let mask = (1 << self.ind_bits) - 1;
        let ind = self.ind.map_or(self.previous.0 + 1, u64::from) & mask;
        self.previous = Sqn(((self.previous.0 | mask) + 1) | ind);
        Some(self.previous)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.count.into(), Some(self.count.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Parameters;

    fn run(sqn_he: u64, count: u8, ind: u32, profile: &Profile) -> Vec<u64> {
        let run = Sqn(sqn_he).reserve(count, ind, profile).unwrap();
        run.map(Sqn::get).collect()
    }

    #[test]
    fn each_vector_takes_the_next_seq_and_the_nodes_ind() {
        assert_eq!(run(0, 1, 0, &Profile::default()), [32]);
        assert_eq!(run(67, 3, 1, &Profile::default()), [97, 129, 161]);
    }

    #[test]
    fn the_cyclic_policy_goes_round_the_slots() {
        let cyclic = Parameters { ind_policy: IndPolicy::Cyclic, ..Parameters::default() };
        assert_eq!(run(30, 3, 7, &cyclic.try_into().unwrap()), [32 + 31, 64, 96 + 1]);
    }

    #[test]
    fn the_counter_stops_at_the_top() {
        let profile = Profile::default();
        assert_eq!(run(Sqn::MAX.0 - 32, 1, 31, &profile), [Sqn::MAX.0]);
        assert!(Sqn(Sqn::MAX.0 - 32).reserve(2, 0, &profile).is_err());
        assert!(Sqn(Sqn::MAX.0 - 31).reserve(1, 0, &profile).is_err());
        assert_eq!(Sqn(5).advanced(u64::MAX, &profile), Sqn::MAX);
    }

    #[test]
    fn the_range_ends_at_the_card_and_at_delta() {
        let profile = Profile::default();
        let in_range = |seq_he: u64| Sqn(seq_he << 5).is_in_range_of(Sqn(100 << 5 | 31), &profile);
        assert!(!in_range(99) && in_range(100));
        assert!(in_range(99 + (1 << 28)) && !in_range(100 + (1 << 28)));
    }
}
