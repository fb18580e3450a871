//! The record of administrative changes.

use aucd_aka::{Imsi, redact};
use aucd_model::{AuditRecord, NodeName, Result};
use aucd_store::Tx;

/// With its action, a record stays within what an import takes back.
const LONGEST_DETAIL: usize = 960;

/// Commits an administrative change together with its audit record.
pub async fn commit_audited(
    mut tx: Tx,
    caller: &NodeName,
    action: &str,
    imsi: Option<Imsi>,
    detail: String,
) -> Result<()> {
    let mut detail = redact(&detail).into_owned();
    detail.truncate(detail.floor_char_boundary(LONGEST_DETAIL));
    let record = AuditRecord { imsi, action: action.into(), detail };
    tx.record(caller, &record).await?;
    tx.commit().await?;
    let imsi = imsi.map(tracing::field::display);
    tracing::info!(%caller, action, imsi, detail = record.detail, "administrative change");
    Ok(())
}
