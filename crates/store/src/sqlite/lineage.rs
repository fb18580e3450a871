//! Whether this file is the one that serves. `store_state.home` is empty in that one.

use aucd_model::Time;
use sqlx::SqliteConnection;

use crate::{Break, Error, Lineage, Result, sql::Row};

pub(super) const SELECT: &str =
    "SELECT home, advance_time, (SELECT time FROM heartbeat) AS heartbeat FROM store_state";
pub(super) const MOVED: &str = "moved";

pub(super) fn read(rows: &[Row]) -> Result<Lineage> {
    let row = rows.first().ok_or_else(|| Error::Damaged("store_state is empty".into()))?;
    Ok(Lineage {
        advance_time: Time(row.get("advance_time")?),
        heartbeat: Time(row.get("heartbeat")?),
        broken: match row.get("home")? {
            "" => None,
            MOVED => Some(Break::Moved),
            _ => Some(Break::Backup),
        },
    })
}

pub(super) async fn mark_as_backup(connection: &mut SqliteConnection) -> Result<()> {
    sqlx::query("UPDATE store_state SET home = 'backup' WHERE home = ''")
        .execute(connection)
        .await?;
    Ok(())
}

/// A copy keeps the time at which it was made, however often it is opened.
pub(super) async fn note_use(connection: &mut SqliteConnection, time: Time) -> Result<()> {
    let sql = "UPDATE heartbeat SET time = $1 WHERE (SELECT home FROM store_state) = ''";
    sqlx::query(sql).bind(time.0).execute(connection).await?;
    Ok(())
}
