//! The task that keeps the journals short, in small transactions between those of requests.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use tokio::{
    sync::{Mutex, Notify},
    time::sleep,
};

use super::Content;
use crate::{
    Result,
    sql::Statement,
    sqlite::{state::State, transaction::SqliteTransaction},
};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Runs until the store is dropped.
pub(in crate::sqlite) async fn run_checkpoints(state: Weak<Mutex<State>>, is_due: Arc<Notify>) {
    while let Some(state) = state.upgrade() {
        match step_both_arrays(state).await {
            Ok(true) => {}
            Ok(false) => is_due.notified().await,
            Err(error) => {
                tracing::warn!(%error, "cannot checkpoint a journal");
                sleep(RETRY_INTERVAL).await;
            }
        }
    }
}

/// Returns whether there was anything to do.
async fn step_both_arrays(state: Arc<Mutex<State>>) -> Result<bool> {
    let mut had_work = false;
    for content in Content::ALL {
        let mut transaction = SqliteTransaction::begin(state.clone()).await?;
        let Some(step) = transaction.state.array(content).next_checkpoint_step() else { continue };
        transaction.start_writing().await?;
        let Statement { sql, values } = transaction.state.array(content).statement_of(&step);
        transaction.run(&sql, values).await?;
        transaction.end("COMMIT").await?;
        transaction.state.array(content).checkpoint_step_committed(&step);
        had_work = true;
    }
    Ok(had_work)
}
