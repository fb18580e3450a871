//! Overwriting what deleted and changed rows have left in the file and its log.

use std::{sync::Arc, time::Duration};

use tokio::{sync::Mutex, time::sleep};

use super::{state::State, transaction::SqliteTransaction};
use crate::{
    Error, Result,
    sql::{params, scalar},
};

/// A file with at most this many octets in use is rebuilt in one step, which also clears the gaps
/// within its pages.
const LARGEST_REBUILT: i64 = 32 << 20;
const OCTETS_PER_STEP: i64 = 1 << 20;
const LOG_TRUNCATION_TRIES: usize = 120;
const LOG_TRUNCATION_INTERVAL: Duration = Duration::from_millis(500);

pub(super) async fn free_space(state: &Arc<Mutex<State>>) -> Result<()> {
    let mut transaction = SqliteTransaction::begin(state.clone()).await?;
    let used = "SELECT (page_count - freelist_count) * page_size AS n
        FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    let is_small = scalar(&transaction.run(used, params![]).await?)? <= LARGEST_REBUILT;
    // The rows that were re-encrypted have left the cache, so it needs a new fill.
    transaction.state.cache.filled_for = 0;
    if is_small {
        transaction.script("PRAGMA temp_store = MEMORY; VACUUM").await?;
    }
    drop(transaction);
    if !is_small {
        overwrite_free_pages(state).await?;
    }
    empty_log(state).await
}

/// Fills the free pages with zeros, and frees them again. SQLite uses up its free pages before it
/// makes the file longer.
async fn overwrite_free_pages(state: &Arc<Mutex<State>>) -> Result<()> {
    let fill = format!("INSERT INTO padding VALUES (zeroblob({OCTETS_PER_STEP}))");
    repeat(state, &fill, "SELECT freelist_count AS n FROM pragma_freelist_count").await?;
    let clear = "DELETE FROM padding WHERE rowid = (SELECT max(rowid) FROM padding)";
    repeat(state, clear, "SELECT count(*) AS n FROM padding").await
}

/// Commits `step` again and again, until `left` gives zero.
async fn repeat(state: &Arc<Mutex<State>>, step: &str, left: &str) -> Result<()> {
    loop {
        let mut transaction = SqliteTransaction::begin(state.clone()).await?;
        transaction.start_writing().await?;
        transaction.run(step, params![]).await?;
        let left = scalar(&transaction.run(left, params![]).await?)?;
        transaction.end("COMMIT").await?;
        if left == 0 {
            return Ok(());
        }
    }
}

/// Truncates the write-ahead log. A reader in another program prevents that, and requests must not
/// wait for such a reader, so each try gives up at once.
async fn empty_log(state: &Arc<Mutex<State>>) -> Result<()> {
    const TRUNCATE: &str = "PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)";
    for _ in 0..LOG_TRUNCATION_TRIES {
        let rows = SqliteTransaction::begin(state.clone()).await?.script(TRUNCATE).await?;
        let is_busy = rows.last().map_or(Ok(true), |row| row.get("busy"))?;
        if !is_busy {
            return Ok(());
        }
        sleep(LOG_TRUNCATION_INTERVAL).await;
    }
    Err(Error::Refused(
        "every key is re-encrypted, but SQLite's log still holds old ones, since another program is \
         reading the store: run this again when that has ended"
            .into(),
    ))
}
