//! Whether this database is the one in which the counters were last moved.
//!
//! `store_state.home` records the cluster, its timeline, the database, and the transaction that
//! wrote the row. A promoted standby has another timeline. A restored dump, even in the same
//! database, has the row from another transaction.

use std::sync::atomic::{AtomicI64, Ordering};

use aucd_model::Time;

use crate::{Break, Error, Lineage, Result, sql::Row};

pub(super) const SELECT: &str = "
    SELECT advance_time, (SELECT time FROM heartbeat) AS heartbeat,
        home = current_setting('aucd.server') || ' ' || xmin AS is_at_home
    FROM store_state";

/// The row's `xmin` will be the low half of this transaction's id.
pub(super) const HOME: &str =
    "current_setting('aucd.server') || ' ' || txid_current() % 4294967296";

/// The newest heartbeat that this process has committed. A database with an older one has lost
/// commits, as after a snapshot was put back under a running daemon.
#[derive(Default)]
pub(super) struct Witness(AtomicI64);

impl Witness {
    pub(super) fn note(&self, heartbeat: Time) {
        self.0.store(heartbeat.0, Ordering::SeqCst);
    }

    pub(super) fn heartbeat(&self) -> Time {
        Time(self.0.load(Ordering::SeqCst))
    }
}

/// `witnessed` is the heartbeat that was known before the rows of [`SELECT`] were asked for.
pub(super) fn read(rows: &[Row], witnessed: Time) -> Result<Lineage> {
    let unfinished = || Error::Unavailable("its tables are empty, as during a restore".into());
    let row = rows.first().ok_or_else(unfinished)?;
    let heartbeat = row.time("heartbeat")?.ok_or_else(unfinished)?;
    let broken = if !row.get::<bool>("is_at_home")? {
        Some(Break::OtherDatabase)
    } else {
        (heartbeat < witnessed).then_some(Break::LostCommits)
    };
    Ok(Lineage { advance_time: Time(row.get("advance_time")?), heartbeat, broken })
}
