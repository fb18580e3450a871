//! Moving every counter forward, when a store may have forgotten SQNs that were issued.

use std::{fmt, time::Duration};

use aucd_model::{Advance, AuditRecord, Error, NodeName, Origin, Result, SubscriberFilter, Time};
use aucd_store::{Advances, RestoreCause, Store, Tx};
use time::UtcDateTime;

use crate::{Centre, Tables, commit_audited, import::apply_chunk};

const PER_TRANSACTION: u32 = 1024;
const ACTION: &str = "store.advance";
/// More vectors than a card uses in years, and 1/256 of the usual delta.
const LEAST_STEPS: f64 = (1 << 20) as f64;
/// Beyond this age a step grows no further.
const OLDEST: Duration = Duration::from_secs(15 * 365 * 24 * 60 * 60);

/// The advance for a store that has gone back to the moment `since`.
///
/// A copy cannot know that it has been restored before, so the step grows with its age: a second
/// restore lands beyond what the first has issued. It grows as a logarithm, fast enough for a
/// test that restores twice in a second, and yet stays under a quarter of any card's delta.
fn advance_since(since: Time, now: Time) -> Advance {
    let age = now.after(since).min(OLDEST).as_secs_f64();
    Advance {
        time: now,
        since,
        steps: (LEAST_STEPS * (1.0 + 2.0 * (age / 60.0).ln_1p())) as u64,
        delta_ppm: (1e6 * (12.0 + age.ln_1p()) / 128.0) as u32,
    }
}

/// How far some advances move the counters in all.
pub struct Distance {
    pub steps: u64,
    /// The profile whose small delta holds its cards back the most, and how far they move.
    held_back: Option<(u64, String)>,
}

impl Distance {
    async fn of(advances: &[Advance], tx: &mut Tx) -> Result<Self> {
        let steps = sum(advances.iter().map(|advance| advance.steps));
        let profiles = tx.profiles().await?;
        let moves = profiles.iter().map(|named| {
            let steps = Advance::total_steps(advances, &named.profile);
            (steps, named.name.to_string())
        });
        Ok(Self { steps, held_back: moves.filter(|(moved, _)| *moved < steps).min() })
    }

    pub fn least_steps(&self) -> u64 {
        self.held_back.as_ref().map_or(self.steps, |(steps, _)| *steps)
    }

    /// For the log and the audit record.
    fn describe(&self, cause: &str) -> String {
        format!("{cause}: every counter moves forward by {self}")
    }
}

/// An export may state any number of steps.
fn sum(steps: impl Iterator<Item = u64>) -> u64 {
    steps.fold(0, u64::saturating_add)
}

impl fmt::Display for Distance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.steps)?;
        if let Some((steps, name)) = &self.held_back {
            write!(f, ", or less within a small delta ({steps} in profile {name})")?;
        }
        Ok(())
    }
}

impl Centre {
    /// Moves the counters forward if the store has gone back in time. Of the replicas that
    /// notice, the first does it.
    pub(crate) async fn mend_lineage(&self) -> Result<()> {
        if self.store.begin().await?.check_for_restore().await?.detected.is_none() {
            return Ok(());
        }
        let mut tx = self.store.administer().await?;
        let lineage = tx.check_for_restore().await?;
        let cause = match lineage.detected {
            None => return Ok(()),
            Some(RestoreCause::Moved) => return Err(aucd_store::Error::moved().into()),
            Some(cause) => cause.to_string(),
        };
        let advance = advance_since(lineage.heartbeat, Time::now());
        tx.insert_advance(advance).await?;
        tx.mark_as_current().await?;
        let detail = Distance::of(&[advance], &mut tx).await?.describe(&cause);
        // A commit can take effect and yet fail, as on a new primary that has no standby so far.
        tracing::warn!("{detail}");
        commit_audited(tx, &"aucd".parse()?, ACTION, None, detail).await
    }
}

/// A restore loses the advances since its copy, and the operator has to repeat them. So each is in
/// the log before a vector depends on it, whoever made it.
pub(crate) fn log_new_advances(known: &Advances, found: &Advances) {
    let same = known.all().iter().zip(found.all()).take_while(|(a, b)| a.time == b.time).count();
    for advance in &found.all()[same..] {
        let made = UtcDateTime::from_unix_timestamp_nanos(i128::from(advance.time.0) * 1000);
        let made = made.unwrap_or(UtcDateTime::MAX).to_string();
        tracing::info!(made, steps = advance.steps, "the counters include a move");
    }
}

/// Moves this store's counters beyond what the origin of an export can have issued since, unless
/// that export has been here before.
pub(crate) async fn adopt(origin: &Origin, tx: &mut Tx, caller: &NodeName) -> Result<()> {
    let now = Time::now();
    let since = origin.export_time.unwrap_or(now);
    let known = tx.advances().await?;
    if known.all().iter().any(|advance| advance.since == since) {
        return Ok(());
    }
    // A subscriber that it was given later started beyond all of these.
    let mut advances = origin.advances.clone();
    advances.retain(|inherited| known.all().iter().all(|advance| advance.time != inherited.time));
    advances.push(advance_since(since, now));
    for advance in &advances {
        tx.insert_advance(*advance).await?;
    }
    let detail = Distance::of(&advances, tx).await?.describe("an export was imported");
    tracing::warn!("{detail}");
    tx.record(caller, &AuditRecord { imsi: None, action: ACTION.into(), detail }).await?;
    Ok(())
}

pub struct Advanced {
    pub counters: u64,
    pub distance: Distance,
}

/// An operator's order, for a store that cannot tell that it has gone back. Without `steps`, it
/// moves as far as one that can.
pub async fn advance_counters(
    store: &Store,
    caller: &NodeName,
    steps: Option<u64>,
) -> Result<Advanced> {
    let imports = store.snapshot().await?.pending_imports().await?;
    for import in imports.iter().filter(|import| import.accepted) {
        while apply_chunk(store, import.id).await?.is_some() {}
    }
    let mut tx = store.administer().await?;
    let lineage = tx.check_for_restore().await?;
    let mut advance = advance_since(lineage.heartbeat, Time::now());
    if let Some(steps) = steps {
        check_within_delta(&mut tx, steps).await?;
        advance = Advance { steps, delta_ppm: 500_000, ..advance };
    }
    tx.insert_advance(advance).await?;
    if lineage.detected == Some(RestoreCause::Moved) {
        tx.mark_as_current().await?;
    }
    let distance = Distance::of(&[advance], &mut tx).await?;
    commit_audited(tx, caller, ACTION, None, distance.describe("by order")).await?;
    Ok(Advanced { counters: settle_advances(store).await?, distance })
}

/// Refuses a move that no card can take. Those that can take less move by half of their delta.
async fn check_within_delta(tx: &mut Tx, steps: u64) -> Result<()> {
    let tables = Tables::read(tx).await?;
    let census = tx.census().await?;
    let in_use = census.iter().map(|it| tables.profile(it.profile)).collect::<Result<Vec<_>>>()?;
    match in_use.iter().max_by_key(|named| named.profile.delta) {
        Some(widest) if steps > widest.profile.delta / 2 => Err(Error::Precondition(format!(
            "the cards of profile {} take steps of at most {}; move by at most half of that",
            widest.name, widest.profile.delta
        ))),
        _ => Ok(()),
    }
}

/// Has every subscriber's counter take up its advances now. Being cut short does no harm. Returns
/// the number of subscribers.
pub(crate) async fn settle_advances(store: &Store) -> Result<u64> {
    let mut filter = SubscriberFilter::default();
    let mut subscribers = 0;
    loop {
        let mut tx = store.begin().await?;
        let page = tx.list_subscribers(&filter, PER_TRANSACTION).await?;
        if page.is_empty() {
            return Ok(subscribers);
        }
        let tables = Tables::read(&mut tx).await?;
        for mut stored in page {
            tables.apply_advances(&mut stored, &mut tx)?;
            filter.after = Some(stored.row.imsi);
            subscribers += 1;
        }
        tx.commit().await?;
    }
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
