//! Steps forward for every counter of a store that has gone back in time.

use aucd_aka::Profile;

use crate::Time;

const MILLION: u64 = 1_000_000;

/// One step forward for every counter, those of subscribers that are added later too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advance {
    /// When it was made, which tells it from every other.
    pub time: Time,
    /// The moment that the store had gone back to.
    pub since: Time,
    /// In SEQ.
    pub steps: u64,
    /// A card moves by no more than this many millionths of its delta.
    pub delta_ppm: u32,
}

impl Advance {
    /// How far these advances together move a card of this profile, in SEQ. It saturates, since an
    /// export may state any number of steps.
    pub fn total_steps(advances: &[Self], profile: &Profile) -> u64 {
        advances.iter().map(|advance| advance.steps_for(profile)).fold(0, u64::saturating_add)
    }

    pub fn steps_for(&self, profile: &Profile) -> u64 {
        let room = u128::from(profile.delta) * u128::from(self.delta_ppm) / u128::from(MILLION);
        self.steps.min(room.try_into().unwrap_or(u64::MAX)).max(1)
    }
}

/// The store that an export was made of, which may have served on.
#[derive(Debug, Default)]
pub struct Origin {
    pub export_time: Option<Time>,
    pub advances: Vec<Advance>,
}
