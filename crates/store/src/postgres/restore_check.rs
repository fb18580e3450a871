//! Restore detection on Postgres. There are two checks.
//!
//! `store_state.home` records the cluster, its timeline, the database, and the transaction that
//! wrote the row. A promoted standby has another timeline. A restored dump, even in the same
//! database, has the row from another transaction.
//!
//! Each process also commits a heartbeat to a row of its own, and remembers it. Say that it last
//! committed 10:00:05, and now reads 09:00:00 there. The database has then lost an hour of commits,
//! as when a disk snapshot is put back under a running daemon. Row 1 of `heartbeat` is shared, and
//! holds the latest heartbeat of any process.

use std::sync::atomic::{AtomicI64, Ordering};

use aucd_model::Time;

use crate::{Error, RestoreCause, RestoreCheck, Result, sql::Row};

/// `$1` is this process's id.
pub(super) const SELECT: &str = "
    SELECT advance_time, (SELECT time FROM heartbeat WHERE id = 1) AS heartbeat,
        coalesce((SELECT time FROM heartbeat WHERE id = $1), 0) AS own_heartbeat,
        home = current_setting('aucd.server') || ' ' || xmin AS is_at_home
    FROM store_state";

/// A real commit, which waits for the standby, and needs the same rights and table lock as one of
/// counters. It writes nothing where commits have been lost, since the old rows are the evidence.
///
/// - `$1` is this process's id.
/// - `$2` is the last heartbeat that this process committed.
/// - `$3` is the time now.
/// - `$4` is the row of `data_keys` from which this process has its key.
/// - `$5` is the time of the latest advance that this process has ever seen.
pub(super) const HEARTBEAT: &str = "
    WITH counters AS (UPDATE subscribers SET counter_value = counter_value WHERE false),
    intact AS (SELECT FROM store_state
        WHERE advance_time > greatest($2, $5)
            OR coalesce((SELECT time FROM heartbeat WHERE id = $1), 0) >= $2),
    shared AS (UPDATE heartbeat SET time = greatest(time, $3)
        WHERE id = 1 AND EXISTS (TABLE intact) RETURNING id)
    INSERT INTO heartbeat SELECT $1, greatest($3, $2 + 1), $4 FROM shared
    ON CONFLICT (id) DO UPDATE SET time = excluded.time, wrapping = excluded.wrapping
    RETURNING time, (SELECT coalesce(max(time), 0) FROM advances) AS latest_advance";

/// Sets the heartbeat of the process `$1` to `$2`, so that a loss is not detected a second time.
/// Like [`HEARTBEAT`], it locks the shared row before the process's own.
pub(super) const RESET_OWN_HEARTBEAT: &str = "
    INSERT INTO heartbeat SELECT $1, $2 FROM heartbeat WHERE id = 1 FOR UPDATE
    ON CONFLICT (id) DO UPDATE SET time = excluded.time";

/// Deletes the rows of processes that were silent for the month before the time `$1`.
pub(super) const PRUNE: &str =
    "DELETE FROM heartbeat WHERE id > 1 AND time < $1 - 30 * 86400 * 1000000::int8";

/// The value for `store_state.home`. The row's `xmin` will be the low half of this transaction's id.
pub(super) const HOME: &str =
    "current_setting('aucd.server') || ' ' || txid_current() % 4294967296";

/// This process's id, and the last heartbeat that it has committed.
pub(super) struct OwnHeartbeat {
    pub(super) id: i64,
    last: AtomicI64,
    /// The latest time of any advance that the store had at one of this process's heartbeats.
    latest_advance: AtomicI64,
}

impl OwnHeartbeat {
    pub(super) fn new() -> Self {
        Self {
            id: rand::random_range(2..i64::MAX),
            last: AtomicI64::new(0),
            latest_advance: AtomicI64::new(0),
        }
    }

    pub(super) fn set(&self, heartbeat: Time, latest_advance: Time) {
        self.latest_advance.fetch_max(latest_advance.0, Ordering::SeqCst);
        self.last.store(heartbeat.0, Ordering::SeqCst);
    }

    pub(super) fn latest_advance(&self) -> Time {
        Time(self.latest_advance.load(Ordering::SeqCst))
    }

    pub(super) fn last(&self) -> Time {
        Time(self.last.load(Ordering::SeqCst))
    }
}

/// `committed` is this process's last heartbeat, as it was known before the rows of [`SELECT`] were asked for.
pub(super) fn read(rows: &[Row], committed: Time, latest_advance: Time) -> Result<RestoreCheck> {
    let unfinished = || Error::unavailable("its tables are empty, as during a restore");
    let row = rows.first().ok_or_else(unfinished)?;
    let heartbeat = row.time("heartbeat")?.ok_or_else(unfinished)?;
    let advance_time = Time(row.get("advance_time")?);
    // An advance that is new to this process is that of another replica, which has detected the same
    // loss. One that it has seen before proves nothing, whatever time a wrong clock gave it.
    let is_dealt_with = advance_time > committed.max(latest_advance);
    let is_behind = Time(row.get("own_heartbeat")?) < committed && !is_dealt_with;
    let detected = match row.get("is_at_home")? {
        false => Some(RestoreCause::OtherDatabase),
        true => is_behind.then_some(RestoreCause::LostCommits),
    };
    Ok(RestoreCheck { advance_time, heartbeat, detected })
}
