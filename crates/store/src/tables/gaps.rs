//! A shortcut for imports, whose IMSIs mostly lie in a range that a table does not have yet.

use aucd_aka::Imsi;

use crate::{Result, backend::Statements, sql::params};

/// For fewer IMSIs than this, the extra statement would cost more than it can save.
const MIN_IMSIS: usize = 512;

/// Whether the table has no IMSI from the lowest of these to the highest, so that none of them needs
/// a look-up of its own. False is always a safe answer.
pub(crate) async fn lie_in_a_gap(
    statements: &mut (dyn Statements + Send),
    table: &str,
    imsis: &[Imsi],
) -> Result<bool> {
    if imsis.len() < MIN_IMSIS {
        return Ok(false);
    }
    let sql = format!("SELECT imsi FROM {table} WHERE imsi BETWEEN $1 AND $2 LIMIT 1");
    let bounds = params![imsis.iter().min().copied(), imsis.iter().max().copied()];
    Ok(statements.read(&sql, bounds).await?.is_empty())
}
