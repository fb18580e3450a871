//! The task that reads subscribers ahead of their requests: at the start, and after an import.

use std::{
    sync::Weak,
    time::{Duration, Instant},
};

use tokio::{sync::Mutex, time::sleep};

use crate::{
    Result,
    sql::params,
    sqlite::{state::State, transaction::SqliteTransaction},
};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Requests wait behind each step of a fill, so a step reads only this many rows.
const ROWS_PER_STEP: i64 = 512;

/// Runs until the store is dropped. A fill is due when the number of subscribers has grown by a
/// sixteenth, and has stopped growing.
pub(in crate::sqlite) async fn keep_filled(state: Weak<Mutex<State>>) {
    let mut last_count = None;
    while let Some(shared) = state.upgrade() {
        let mut locked = shared.lock().await;
        let count = locked.counters.length();
        let filled_for = locked.cache.filled_for;
        let is_growing = last_count.replace(count).is_some_and(|last| last != count);
        let is_due = !is_growing && count > filled_for + filled_for / 16;
        if is_due {
            locked.cache.filled_for = count;
        }
        drop(locked);
        drop(shared);
        if is_due && let Err(error) = fill(&state).await {
            tracing::debug!(%error, "cannot fill the cache");
        }
        sleep(CHECK_INTERVAL).await;
    }
}

/// While requests are being served, this takes only a twentieth of the time, since they fill the
/// cache too.
async fn fill(state: &Weak<Mutex<State>>) -> Result<()> {
    let mut reached = Some(0);
    let mut last_commit = None;
    while let Some((after, state)) = reached.zip(state.upgrade()) {
        let transaction = SqliteTransaction::begin(state).await?;
        let commit = transaction.state.counters.last_commit();
        let start = Instant::now();
        reached = fill_step(transaction, after).await?;
        if last_commit.replace(commit).is_some_and(|last| last != commit) {
            sleep(start.elapsed() * 19).await;
        }
    }
    tracing::debug!("cache filled");
    Ok(())
}

/// Returns the key of the last IMSI that was read, or `None` when the fill is complete.
async fn fill_step(mut transaction: SqliteTransaction, after: i64) -> Result<Option<i64>> {
    if transaction.state.cache.is_full() {
        return Ok(None);
    }
    let next = "subscribers WHERE imsi > $1 ORDER BY imsi LIMIT $2";
    let rows = transaction.select_subscribers(next, params![after, ROWS_PER_STEP]).await?;
    let last = rows.last().map(|(key, _)| *key);
    for (key, row) in rows {
        transaction.state.cache.insert(key, row);
    }
    Ok(last)
}
