//! Whether this database is the one in which the counters were last moved.
//!
//! `store_state.home` records the cluster, its timeline, the database, and the transaction that
//! wrote the row. A promoted standby has another timeline. A restored dump, even in the same
//! database, has the row from another transaction.

use std::sync::atomic::{AtomicI64, Ordering};

use aucd_model::Time;

use crate::{Error, RestoreCause, RestoreCheck, Result, sql::Row};

pub(super) const SELECT: &str = "
    SELECT advance_time, (SELECT time FROM heartbeat WHERE id = 1) AS heartbeat,
        coalesce((SELECT time FROM heartbeat WHERE id = $1), 0) AS own_heartbeat,
        home = current_setting('aucd.server') || ' ' || xmin AS is_at_home
    FROM store_state";

/// A real commit, which waits for the standby, and needs the same rights and table lock as one of
/// counters. It writes nothing where commits have been lost, since the old rows are the evidence.
pub(super) const HEARTBEAT: &str = "
    WITH counters AS (UPDATE subscribers SET counter_value = counter_value WHERE false),
    whole AS (SELECT FROM store_state
        WHERE advance_time > $2 OR coalesce((SELECT time FROM heartbeat WHERE id = $1), 0) >= $2),
    shared AS (UPDATE heartbeat SET time = greatest(time, $3)
        WHERE id = 1 AND EXISTS (TABLE whole) RETURNING id)
    INSERT INTO heartbeat SELECT $1, greatest($3, $2 + 1), $4 FROM shared
    ON CONFLICT (id) DO UPDATE SET time = excluded.time, wrapping = excluded.wrapping
    RETURNING time";

/// Like [`HEARTBEAT`], it locks the shared row before this process's own.
pub(super) const FORGIVE: &str = "
    INSERT INTO heartbeat SELECT $1, $2 FROM heartbeat WHERE id = 1 FOR UPDATE
    ON CONFLICT (id) DO UPDATE SET time = excluded.time";

/// The rows of processes that have been silent for a month.
pub(super) const PRUNE: &str =
    "DELETE FROM heartbeat WHERE id > 1 AND time < $1 - 30 * 86400 * 1000000::int8";

/// The row's `xmin` will be the low half of this transaction's id.
pub(super) const HOME: &str =
    "current_setting('aucd.server') || ' ' || txid_current() % 4294967296";

/// The newest heartbeat that this process has committed, to a row of its own. A database with an
/// older one has lost commits, as after a snapshot was put back under a running daemon.
pub(super) struct Witness {
    pub(super) id: i64,
    heartbeat: AtomicI64,
}

impl Witness {
    pub(super) fn new() -> Self {
        Self { id: rand::random_range(2..i64::MAX), heartbeat: AtomicI64::new(0) }
    }

    pub(super) fn note(&self, heartbeat: Time) {
        self.heartbeat.store(heartbeat.0, Ordering::SeqCst);
    }

    pub(super) fn heartbeat(&self) -> Time {
        Time(self.heartbeat.load(Ordering::SeqCst))
    }
}

/// `witnessed` is the heartbeat that was known before the rows of [`SELECT`] were asked for.
pub(super) fn read(rows: &[Row], witnessed: Time) -> Result<RestoreCheck> {
    let unfinished = || Error::Unavailable("its tables are empty, as during a restore".into());
    let row = rows.first().ok_or_else(unfinished)?;
    let heartbeat = row.time("heartbeat")?.ok_or_else(unfinished)?;
    let advance_time = Time(row.get("advance_time")?);
    // A later advance is that of another replica, which has noticed the same loss.
    let is_behind = Time(row.get("own_heartbeat")?) < witnessed && advance_time <= witnessed;
    let detected = match row.get("is_at_home")? {
        false => Some(RestoreCause::OtherDatabase),
        true => is_behind.then_some(RestoreCause::LostCommits),
    };
    Ok(RestoreCheck { advance_time, heartbeat, detected })
}
