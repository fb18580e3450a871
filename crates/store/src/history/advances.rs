//! SQN advances, each of which makes up for one restore, and the check for a further restore.

use aucd_aka::Profile;
use aucd_model::{Advance, Time};

use crate::{
    CounterValue, Epoch, Error, Notice, Result, Tx,
    sql::{Row, params},
};

/// This allows three failovers a day for nine years.
const MAX_ADVANCES: usize = 10_000;

/// All of a store's advances, oldest first. They are applied to a counter when it is next used, so
/// making one is as quick for ten million subscribers as for one.
#[derive(Clone, Debug, Default)]
pub struct Advances(Vec<Advance>);

impl Advances {
    pub fn all(&self) -> &[Advance] {
        &self.0
    }

    /// The epoch of a counter that includes all these advances.
    pub fn epoch(&self) -> Epoch {
        Epoch(self.0.len() as u16)
    }

    /// Whether these are the advances of the store that `check` was read from.
    pub fn are_those_of(&self, check: &RestoreCheck) -> bool {
        self.0.last().map_or(Time(0), |last| last.time) == check.advance_time
    }

    /// The value from which vectors may be issued.
    pub fn apply(&self, value: CounterValue, profile: &Profile) -> CounterValue {
        let Some(pending @ [_, ..]) = self.0.get(value.epoch.0.into()..) else { return value };
        let steps = Advance::total_steps(pending, profile);
        CounterValue { sqn_he: value.sqn_he.advanced(steps, profile), epoch: self.epoch() }
    }
}

/// Whether the store is still the one that last issued vectors.
#[derive(Clone, Copy, Debug)]
pub struct RestoreCheck {
    /// The time of the store's latest advance.
    pub(crate) advance_time: Time,
    /// When the store is last known to have been in use.
    pub heartbeat: Time,
    /// Why the store may have forgotten SQNs that were issued. No vector may leave until all
    /// counters have been advanced.
    pub detected: Option<RestoreCause>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RestoreCause {
    #[error("the store is a backup")]
    Backup,
    #[error("the store was moved to Postgres")]
    Moved,
    #[error("the database is a promoted standby, or was restored")]
    OtherDatabase,
    #[error("the database has lost commits")]
    LostCommits,
    #[error("the store has no lock file, so it is a copy")]
    NoLockFile,
}

impl Tx {
    pub async fn advances(&mut self) -> Result<Advances> {
        let advance = |row: &Row| {
            Ok(Advance {
                time: Time(row.get("time")?),
                since: Time(row.get("since")?),
                steps: row.number("steps")?,
                delta_ppm: row.number("delta_ppm")?,
            })
        };
        let sql = "SELECT time, since, steps, delta_ppm FROM advances ORDER BY id";
        self.read(sql, params![]).await?.iter().map(advance).collect::<Result<_>>().map(Advances)
    }

    /// Needs an administrative transaction. A restore that has been detected stays detected.
    pub async fn insert_advance(&mut self, advance: Advance) -> Result<()> {
        let id = self.advances().await?.0.len() + 1;
        if id > MAX_ADVANCES {
            return Err(Error::Refused(format!(
                "a store can have at most {MAX_ADVANCES} SQN advances"
            )));
        }
        let Advance { time, since, steps, delta_ppm } = advance;
        let values = params![id as i64, time, since, steps as i64, i64::from(delta_ppm)];
        self.insert_rows("advances", "id, time, since, steps, delta_ppm", "", values).await?;
        let is_current = self.check_for_restore().await?.detected.is_none();
        self.write("UPDATE store_state SET advance_time = $1", params![time]).await?;
        self.announce(Notice::Catalogue);
        // On Postgres, writing the row has changed what its home must say.
        if is_current { self.mark_as_current().await } else { Ok(()) }
    }

    /// Declares this store the one that serves. After a restore, that is safe only in the
    /// transaction that inserts an advance.
    pub async fn mark_as_current(&mut self) -> Result<()> {
        self.backend.clear_restore().await?;
        let sql = "UPDATE heartbeat SET time = $1 WHERE id = 1 AND time < $1";
        self.write(sql, params![Time::now()]).await.map(drop)
    }
}
