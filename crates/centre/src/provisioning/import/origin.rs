//! The SQN advance that the import of another store's export causes.

use aucd_model::{AuditRecord, NodeName, Origin, Result, Time};
use aucd_store::Tx;

use crate::authentication::{ADVANCE_ACTION, Distance, advance_since};

/// Advances this store's counters beyond what the origin of an export can have issued since it made
/// the export. It does nothing if that export has been imported here before.
pub(super) async fn advance_past_origin(
    origin: &Origin,
    tx: &mut Tx,
    caller: &NodeName,
) -> Result<()> {
    let now = Time::now();
    let since = origin.export_time.unwrap_or(now);
    let known = tx.advances().await?;
    if known.all().iter().any(|advance| advance.since == since) {
        return Ok(());
    }
    // The origin's own advances count too: a subscriber that was added to the origin after the
    // export started beyond all of them.
    let mut advances = origin.advances.clone();
    advances.retain(|inherited| known.all().iter().all(|advance| advance.time != inherited.time));
    advances.push(advance_since(since, now));
    for advance in &advances {
        tx.insert_advance(*advance).await?;
    }
    let detail = Distance::of(&advances, tx).await?.describe("an export was imported");
    tracing::warn!("{detail}");
    tx.record(caller, &AuditRecord { imsi: None, action: ADVANCE_ACTION.into(), detail }).await?;
    Ok(())
}
