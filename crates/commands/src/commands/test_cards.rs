//! What `bench` and `simulate` have in common.

use anyhow::{Result, anyhow};
use aucd_lab::TestCards;

use crate::{
    output::{describe, remark},
    process,
};

/// Creates the subscribers, runs `work`, and deletes them however that ends.
pub async fn with_cards<T>(cards: &TestCards, work: impl Future<Output = Result<T>>) -> Result<T> {
    let interruption = process::interruption()?;
    let running = async {
        cards.create().await?;
        work.await
    };
    let outcome = tokio::select! {
        outcome = running => outcome,
        () = interruption => Err(anyhow!("interrupted")),
    };
    if let Err(error) = cards.remove().await {
        remark(&format!("The test subscribers stay until the next run: {}", describe(&error)));
    }
    outcome
}
