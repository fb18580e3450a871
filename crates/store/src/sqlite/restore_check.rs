//! Restore detection on SQLite.
//!
//! `store_state.home` is empty in the file that serves. In any other file it holds a mark that says
//! how that file came to be out of date.

use aucd_model::Time;

use super::connection::Connection;
use crate::{
    Error, RestoreCause, RestoreCheck, Result,
    sql::{Row, params},
};

pub(super) const SELECT: &str =
    "SELECT home, advance_time, (SELECT time FROM heartbeat) AS heartbeat FROM store_state";
/// The store was copied to Postgres, and serves from there.
pub(super) const MOVED: &str = "moved";
/// The file is a backup.
pub(super) const BACKUP: &str = "backup";
/// The file lacks a commit that the lock file records.
pub(super) const BEHIND: &str = "behind";
/// The file has been used, and its lock file did not come with it.
pub(super) const COPIED: &str = "copied";

pub(super) fn read(rows: &[Row]) -> Result<RestoreCheck> {
    let row = rows.first().ok_or_else(|| Error::Damaged("store_state is empty".into()))?;
    Ok(RestoreCheck {
        advance_time: Time(row.get("advance_time")?),
        heartbeat: Time(row.get("heartbeat")?),
        detected: match row.get("home")? {
            "" => None,
            MOVED => Some(RestoreCause::Moved),
            BEHIND => Some(RestoreCause::LostCommits),
            COPIED => Some(RestoreCause::NoLockFile),
            _ => Some(RestoreCause::Backup),
        },
    })
}

/// Marks the file as out of date, unless it has a mark already.
pub(super) async fn mark(connection: &mut Connection, home: &str) -> Result<()> {
    let sql = "UPDATE store_state SET home = $1 WHERE home = ''";
    connection.query(sql, params![home]).await.map(drop)
}

/// Like [`mark`], but only for a store that has ever had a counter.
pub(super) async fn mark_if_used(connection: &mut Connection, home: &str) -> Result<()> {
    let sql = "UPDATE store_state SET home = $1
        WHERE home = '' AND EXISTS (SELECT 1 FROM counter_journal)";
    connection.query(sql, params![home]).await.map(drop)
}

/// Records when the store was last in service. A marked file keeps its time, however often it is
/// opened.
pub(super) async fn record_heartbeat(connection: &mut Connection, time: Time) -> Result<()> {
    let sql = "UPDATE heartbeat SET time = $1 WHERE (SELECT home FROM store_state) = ''";
    connection.query(sql, params![time]).await.map(drop)
}
