//! How many subscribers have each profile, algorithm and plan, without a scan of them all.

use std::collections::BTreeMap;

use aucd_aka::Algorithm;

use crate::{
    PlanId, ProfileId, Result, SubscriberRow, Tx,
    sql::{Row, params},
};

#[derive(Clone, Copy, Debug)]
pub struct SubscriberCount {
    pub profile: ProfileId,
    pub algorithm: Algorithm,
    pub subscribers: u64,
}

/// What a transaction has added and taken away, to be written when it commits.
#[derive(Default)]
pub(crate) struct CensusChanges {
    cards: BTreeMap<(ProfileId, Algorithm), i64>,
    plans: BTreeMap<PlanId, i64>,
}

impl CensusChanges {
    pub(super) fn count(&mut self, row: &SubscriberRow, change: i64) {
        *self.cards.entry((row.profile, row.algorithm)).or_default() += change;
        *self.plans.entry(row.plan).or_default() += change;
    }
}

impl Tx {
    /// The counts of subscribers, without those that are zero.
    pub async fn census(&mut self) -> Result<Vec<SubscriberCount>> {
        let sql = "SELECT profile, algorithm, subscribers FROM census WHERE subscribers > 0";
        let headcount = |row: &Row| {
            Ok(SubscriberCount {
                profile: ProfileId(row.get("profile")?),
                algorithm: row.number::<i32>("algorithm")?.try_into()?,
                subscribers: row.number("subscribers")?,
            })
        };
        self.read(sql, params![]).await?.iter().map(headcount).collect()
    }

    pub async fn count_subscribers(&mut self) -> Result<u64> {
        Ok(self.census().await?.iter().map(|headcount| headcount.subscribers).sum())
    }

    pub(crate) async fn write_census(&mut self) -> Result<()> {
        let CensusChanges { cards, plans } = std::mem::take(&mut self.census);
        for ((profile, algorithm), change) in cards.into_iter().filter(|(_, change)| *change != 0) {
            let sql = "INSERT INTO census (profile, algorithm, subscribers) VALUES ($1, $2, $3)
                ON CONFLICT (profile, algorithm)
                DO UPDATE SET subscribers = census.subscribers + excluded.subscribers";
            self.write(sql, params![profile.0, algorithm as u8, change]).await?;
        }
        for (plan, change) in plans.into_iter().filter(|(_, change)| *change != 0) {
            let sql = "UPDATE plans SET subscribers = subscribers + $2 WHERE id = $1";
            self.write(sql, params![plan.0, change]).await?;
        }
        Ok(())
    }
}
