//! The record of administrative changes.

use aucd_aka::{Imsi, redact};
use aucd_model::{AuditRecord, NodeName, Result};
use aucd_store::Tx;
use futures_util::future::BoxFuture;

/// Short enough that an import accepts an exported record, together with its action.
const MAX_DETAIL_LEN: usize = 960;

/// Commits an administrative change together with its audit record.
pub fn commit_audited<'a>(
    mut tx: Tx,
    caller: &'a NodeName,
    action: &'a str,
    imsi: Option<Imsi>,
    detail: String,
) -> BoxFuture<'a, Result<()>> {
    Box::pin(async move {
        let mut detail = redact(&detail).into_owned();
        detail.truncate(detail.floor_char_boundary(MAX_DETAIL_LEN));
        let record = AuditRecord { imsi, action: action.into(), detail };
        tx.record(caller, &record).await?;
        tx.commit().await?;
        let imsi = imsi.map(tracing::field::display);
        tracing::info!(%caller, action, imsi, detail = record.detail, "administrative change");
        Ok(())
    })
}
