//! Overwriting what deleted and changed rows have left in the file and its log.

use std::{sync::Arc, time::Duration};

use tokio::{sync::Mutex, time::sleep};

use super::{State, connection::BUSY_PATIENCE, session::Session};
use crate::{Error, Result, Tx, sql::params};

/// A file with no more in use is rebuilt in one step, which also clears the gaps within pages.
const LARGEST_REBUILT: i64 = 32 << 20;
const OCTETS_PER_STEP: i64 = 1 << 20;
const TRIES_AT_THE_LOG: usize = 120;
const PAUSE: Duration = Duration::from_millis(500);

pub(super) async fn free_space(state: &Arc<Mutex<State>>) -> Result<()> {
    let mut session = Session::begin(state.clone()).await?;
    let used = "SELECT (page_count - freelist_count) * page_size AS n
        FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    let is_small = Tx::scalar(&session.run(used, params![]).await?)? <= LARGEST_REBUILT;
    // The rows that were resealed have left the cache.
    session.state.cached_length = 0;
    if is_small {
        let rebuild = "PRAGMA temp_store = MEMORY; VACUUM; PRAGMA temp_store = DEFAULT";
        session.call(|sqlite| Ok(sqlite.execute_batch(rebuild)?)).await?;
    }
    drop(session);
    if !is_small {
        overwrite_free_pages(state).await?;
    }
    empty_log(state).await
}

/// SQLite uses up its free pages before it makes the file longer.
async fn overwrite_free_pages(state: &Arc<Mutex<State>>) -> Result<()> {
    let fill = format!("INSERT INTO padding VALUES (zeroblob({OCTETS_PER_STEP}))");
    repeat(state, &fill, "SELECT freelist_count AS n FROM pragma_freelist_count").await?;
    let clear = "DELETE FROM padding WHERE rowid = (SELECT max(rowid) FROM padding)";
    repeat(state, clear, "SELECT count(*) AS n FROM padding").await
}

/// Commits `step` again and again, until `left` gives zero.
async fn repeat(state: &Arc<Mutex<State>>, step: &str, left: &str) -> Result<()> {
    loop {
        let mut session = Session::begin(state.clone()).await?;
        session.start_writing().await?;
        session.run(step, params![]).await?;
        let left = Tx::scalar(&session.run(left, params![]).await?)?;
        session.end("COMMIT").await?;
        if left == 0 {
            return Ok(());
        }
    }
}

/// A reader holds the log, and requests must not wait for it.
async fn empty_log(state: &Arc<Mutex<State>>) -> Result<()> {
    let truncate = |sqlite: &mut rusqlite::Connection| {
        sqlite.busy_timeout(Duration::ZERO)?;
        let is_busy =
            sqlite.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
        sqlite.busy_timeout(BUSY_PATIENCE)?;
        Ok(is_busy?)
    };
    for _ in 0..TRIES_AT_THE_LOG {
        let is_busy = Session::begin(state.clone()).await?.call(truncate).await?;
        if !is_busy {
            return Ok(());
        }
        sleep(PAUSE).await;
    }
    Err(Error::Refused(
        "every key is resealed, but SQLite's log still holds old ones, since another program is \
         reading the store: run this again when that has ended"
            .into(),
    ))
}
