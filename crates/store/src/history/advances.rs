//! The times that the store went back, and whether it has done so again.

use aucd_aka::Profile;
use aucd_model::{Advance, Time};

use crate::{
    CounterValue, Epoch, Error, Notice, Result, Tx,
    sql::{Row, params},
};

/// Three failovers a day for nine years.
const MOST: usize = 10_000;

/// All of a store's, oldest first. A counter takes them up when it is next used, so that making
/// one is as quick for ten million subscribers as for one.
#[derive(Clone, Debug, Default)]
pub struct Advances(Vec<Advance>);

impl Advances {
    pub fn all(&self) -> &[Advance] {
        &self.0
    }

    /// That of a counter which includes them all.
    pub fn epoch(&self) -> Epoch {
        Epoch(self.0.len() as u16)
    }

    /// Whether these are the advances of the store that `lineage` was read from.
    pub fn are_those_of(&self, lineage: &RestoreCheck) -> bool {
        self.0.last().map_or(Time(0), |last| last.time) == lineage.advance_time
    }

    /// The value from which vectors may be issued.
    pub fn apply(&self, value: CounterValue, profile: &Profile) -> CounterValue {
        let Some(pending @ [_, ..]) = self.0.get(value.epoch.0.into()..) else { return value };
        let steps = Advance::total_steps(pending, profile);
        CounterValue { sqn_he: value.sqn_he.advanced(steps, profile), epoch: self.epoch() }
    }
}

/// How a store stands to the one that last issued vectors.
#[derive(Clone, Copy, Debug)]
pub struct RestoreCheck {
    pub(crate) advance_time: Time,
    /// When it is last known to have been in use.
    pub heartbeat: Time,
    /// Why it may have forgotten SQNs that were issued. No vector may leave until it is mended.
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

    /// For an administrative transaction. A lineage that is broken stays so.
    pub async fn insert_advance(&mut self, advance: Advance) -> Result<()> {
        let id = self.advances().await?.0.len() + 1;
        if id > MOST {
            return Err(Error::Refused(format!("a store can be moved forward {MOST} times")));
        }
        let Advance { time, since, steps, delta_ppm } = advance;
        let values = params![id as i64, time, since, steps as i64, i64::from(delta_ppm)];
        self.insert_rows("advances", "id, time, since, steps, delta_ppm", "", values).await?;
        let is_whole = self.check_for_restore().await?.detected.is_none();
        self.write("UPDATE store_state SET advance_time = $1", params![time]).await?;
        self.announce(Notice::Catalogue);
        // On Postgres, writing the row has changed what its home must say.
        if is_whole { self.mark_as_current().await } else { Ok(()) }
    }

    /// Declares this store the one that serves. For the transaction that inserts an advance.
    pub async fn mark_as_current(&mut self) -> Result<()> {
        let home = self.session.move_in().await?;
        self.write("UPDATE store_state SET home = $1", params![home]).await?;
        let sql = "UPDATE heartbeat SET time = $1 WHERE id = 1 AND time < $1";
        self.write(sql, params![Time::now()]).await.map(drop)
    }
}
