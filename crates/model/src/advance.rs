//! SQN advances, which raise every counter of a store that has been restored.

use aucd_aka::Profile;

use crate::Time;

const MILLION: u64 = 1_000_000;

/// An SQN advance. It applies to every counter, those of subscribers that are added later too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advance {
    /// When the advance was made, which also identifies it.
    pub time: Time,
    /// The moment to which the store was restored.
    pub since: Time,
    /// The size of the advance, in steps of SEQ.
    pub steps: u64,
    /// A counter advances by no more than this many millionths of its card's delta.
    pub delta_ppm: u32,
}

impl Advance {
    /// How far these advances together raise the counter of a card of this profile, in SEQ. It
    /// saturates, since an export may state any number of steps.
    pub fn total_steps(advances: &[Self], profile: &Profile) -> u64 {
        advances.iter().map(|advance| advance.steps_for(profile)).fold(0, u64::saturating_add)
    }

    pub fn steps_for(&self, profile: &Profile) -> u64 {
        let room = u128::from(profile.delta) * u128::from(self.delta_ppm) / u128::from(MILLION);
        self.steps.min(room.try_into().unwrap_or(u64::MAX)).max(1)
    }
}

/// The store that an export was made from, which may have issued more vectors since.
#[derive(Debug, Default)]
pub struct Origin {
    pub export_time: Option<Time>,
    pub advances: Vec<Advance>,
}
