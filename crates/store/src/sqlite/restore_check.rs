//! Whether this file is the one that serves. `store_state.home` is empty in that one.

use aucd_model::Time;

use super::connection::Connection;
use crate::{
    Error, RestoreCause, RestoreCheck, Result,
    sql::{Row, params},
};

pub(super) const SELECT: &str =
    "SELECT home, advance_time, (SELECT time FROM heartbeat) AS heartbeat FROM store_state";
pub(super) const MOVED: &str = "moved";
pub(super) const BACKUP: &str = "backup";
pub(super) const BEHIND: &str = "behind";

pub(super) fn read(rows: &[Row]) -> Result<RestoreCheck> {
    let row = rows.first().ok_or_else(|| Error::Damaged("store_state is empty".into()))?;
    Ok(RestoreCheck {
        advance_time: Time(row.get("advance_time")?),
        heartbeat: Time(row.get("heartbeat")?),
        detected: match row.get("home")? {
            "" => None,
            MOVED => Some(RestoreCause::Moved),
            BEHIND => Some(RestoreCause::LostCommits),
            _ => Some(RestoreCause::Backup),
        },
    })
}

/// An earlier mark stays.
pub(super) async fn mark(connection: &Connection, home: &str) -> Result<()> {
    let sql = "UPDATE store_state SET home = $1 WHERE home = ''";
    connection.query(sql, params![home]).await.map(drop)
}

/// A copy keeps the time at which it was made, however often it is opened.
pub(super) async fn note_use(connection: &Connection, time: Time) -> Result<()> {
    let sql = "UPDATE heartbeat SET time = $1 WHERE (SELECT home FROM store_state) = ''";
    connection.query(sql, params![time]).await.map(drop)
}
