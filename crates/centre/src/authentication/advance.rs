//! SQN advances: raising every counter, when a store may have forgotten SQNs that were issued.

use std::{fmt, time::Duration};

use aucd_model::{Advance, Result, Time};
use aucd_store::{RestoreCause, Store, Tx};

use crate::monitoring::commit_audited;

/// The action in the audit record of an SQN advance.
pub(crate) const ADVANCE_ACTION: &str = "store.advance";
/// The smallest advance is more vectors than a card uses in years, and 1/256 of the usual delta.
const MIN_STEPS: f64 = (1 << 20) as f64;
/// An advance grows with the age of the restored copy, up to this age.
const MAX_AGE: Duration = Duration::from_secs(15 * 365 * 24 * 60 * 60);

/// The advance for a store that has gone back to the moment `since`.
///
/// A copy cannot know that it has been restored before, so the step grows with its age: a second
/// restore lands beyond what the first has issued. It grows as a logarithm, fast enough for a
/// test that restores twice in a second, and yet stays under a quarter of any card's delta.
pub(crate) fn advance_since(since: Time, now: Time) -> Advance {
    let age = now.after(since).min(MAX_AGE).as_secs_f64();
    Advance {
        time: now,
        since,
        steps: (MIN_STEPS * (1.0 + 2.0 * (age / 60.0).ln_1p())) as u64,
        delta_ppm: (1e6 * (12.0 + age.ln_1p()) / 128.0) as u32,
    }
}

/// How far some advances raise the counters in all, in SEQ.
pub struct Distance {
    pub steps: u64,
    /// The steps and the name of the profile whose small delta limits the advance the most.
    most_limited: Option<(u64, String)>,
}

impl Distance {
    pub(crate) async fn of(advances: &[Advance], tx: &mut Tx) -> Result<Self> {
        // The sum saturates, since an export may state any number of steps.
        let steps = advances.iter().map(|advance| advance.steps).fold(0, u64::saturating_add);
        let profiles = tx.profiles().await?;
        let by_profile = profiles
            .iter()
            .map(|named| (Advance::total_steps(advances, &named.profile), named.name.to_string()));
        let most_limited = by_profile.filter(|(limited, _)| *limited < steps).min();
        Ok(Self { steps, most_limited })
    }

    pub fn least_steps(&self) -> u64 {
        self.most_limited.as_ref().map_or(self.steps, |(steps, _)| *steps)
    }

    /// The text for the log and the audit record.
    pub(crate) fn describe(&self, cause: &str) -> String {
        format!("{cause}: every counter moves forward by {self}")
    }
}

impl fmt::Display for Distance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.steps)?;
        if let Some((steps, name)) = &self.most_limited {
            write!(f, ", or less within a small delta ({steps} in profile {name})")?;
        }
        Ok(())
    }
}

/// Advances all counters if the store has gone back in time. Of the replicas that detect a restore,
/// only the first advances them.
pub(crate) async fn advance_if_restored(store: &Store) -> Result<()> {
    if store.begin().await?.check_for_restore().await?.detected.is_none() {
        return Ok(());
    }
    let mut tx = store.administer().await?;
    let check = tx.check_for_restore().await?;
    let cause = match check.detected {
        None => return Ok(()),
        Some(RestoreCause::Moved) => return Err(aucd_store::Error::moved().into()),
        Some(cause) => cause.to_string(),
    };
    let advance = advance_since(check.heartbeat, Time::now());
    tx.insert_advance(advance).await?;
    tx.mark_as_current().await?;
    let detail = Distance::of(&[advance], &mut tx).await?.describe(&cause);
    // The warning comes first, because a commit can take effect and yet fail, as on a new primary
    // that has no standby so far.
    tracing::warn!("{detail}");
    commit_audited(tx, &"aucd".parse()?, ADVANCE_ACTION, None, detail).await?;
    // Whatever lost SQLite's log before may do so again, and must not take this advance with it.
    store.empty_log().await;
    Ok(())
}

#[cfg(test)]
mod tests {
    use aucd_aka::{Parameters, Profile};

    use super::*;

    const DAY: i64 = 24 * 60 * 60;

    fn steps(age_in_seconds: i64, delta: u64) -> u64 {
        let profile = Profile::try_from(Parameters { delta, ..Parameters::default() }).unwrap();
        advance_since(Time(0), Time(age_in_seconds * 1_000_000)).steps_for(&profile)
    }

    #[test]
    fn a_step_is_at_least_a_million_or_an_eleventh_of_delta_and_at_most_a_quarter() {
        for delta in [1000, 1 << 16, 9_999_999, 1 << 28, 1 << 48] {
            for age in [-5, 0, 1, DAY, 36_500 * DAY] {
                let allowed = (1 << 20).min(delta / 11)..=delta / 4;
                assert!(allowed.contains(&steps(age, delta)), "{age} s, delta {delta}");
            }
        }
    }

    #[test]
    fn a_later_restore_of_one_copy_lands_further_on() {
        let gain = |age, later| steps(age + later, 1 << 28) - steps(age, 1 << 28);
        assert!(gain(1, 1) > 30_000 && gain(DAY, 1) > 20 && gain(365 * DAY, DAY) > 5000);
    }
}
