use aucd_aka::Imsi;

use crate::{Result, database::Session, sql::params};

/// With fewer, the statement would cost more than it can save.
const FEWEST: usize = 512;

/// Whether the table has no IMSI from the lowest of these to the highest. An import's mostly lie
/// so, and one look then saves a look for each. False is always safe.
pub(crate) async fn lie_in_a_gap(
    session: &mut dyn Session,
    table: &str,
    imsis: &[Imsi],
) -> Result<bool> {
    if imsis.len() < FEWEST {
        return Ok(false);
    }
    let sql = format!("SELECT imsi FROM {table} WHERE imsi BETWEEN $1 AND $2 LIMIT 1");
    let bounds = params![imsis.iter().min().copied(), imsis.iter().max().copied()];
    Ok(session.read(&sql, bounds).await?.is_empty())
}
