//! Refusing a pooler in transaction mode, behind which `LISTEN` and session settings fail silently.

use super::{connection::Connection, identity::first_value};
use crate::{Error, Result};

/// Two connections that are both open have two server processes, and each keeps its own. A pooler
/// in transaction mode gives them the same idle one, or changes one's between statements.
pub(super) async fn require_sessions(first: &Connection, second: &Connection) -> Result<()> {
    let mut processes = Vec::new();
    for connection in [first, second, second, first] {
        processes.push(first_value(&connection.script("SELECT pg_backend_pid()").await?));
    }
    if processes[0] == processes[1] || processes[0] != processes[3] || processes[1] != processes[2]
    {
        return Err(Error::Refused(
            "it is behind a pooler in transaction mode, which loses cancellations and the setting \
             that makes commits durable; use session mode, or connect directly"
                .into(),
        ));
    }
    Ok(())
}
