//! Which cluster, timeline and database a connection has reached, as far as the server will say.

use std::sync::Once;

use tokio_postgres::{SimpleQueryMessage, error::SqlState};

use super::connection::Connection;
use crate::Result;

const SYSTEM: &str = "SELECT system_identifier FROM pg_control_system()";
const TIMELINE: &str = "SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)";
/// A connection ends with its server, so `aucd.server` cannot go out of date.
const REMEMBER: &str = "SELECT set_config('aucd.server', concat_ws(' ', $1, $2,
    (SELECT oid FROM pg_database WHERE datname = current_database())), false)";

/// A cluster, and how far its failovers have got. A part that the server refuses to give is empty.
#[derive(Clone)]
pub(super) struct Timeline {
    system: String,
    /// Eight hex digits, which sort as the number does.
    id: String,
}

impl Timeline {
    /// Also leaves the server's identity in the setting `aucd.server`, for [`super::restore_check`].
    pub(super) async fn identify(connection: &mut Connection) -> Result<Self> {
        static NO_SYSTEM: Once = Once::new();
        static NO_TIMELINE: Once = Once::new();

        let system = value_unless_refused(connection, SYSTEM).await?.unwrap_or_else(|| {
            NO_SYSTEM.call_once(|| {
                tracing::warn!(
                    "Postgres refuses pg_control_system, so aucd cannot shun an old primary that \
                     comes back; dumps that are restored are still detected"
                );
            });
            String::new()
        });
        let id = value_unless_refused(connection, TIMELINE).await?.unwrap_or_else(|| {
            NO_TIMELINE.call_once(|| {
                tracing::warn!(
                    "Postgres refuses pg_current_wal_lsn or pg_walfile_name, so a failover or a \
                     point-in-time recovery is detected only by a replica that runs through it; \
                     otherwise run `aucd advance-counters`"
                );
            });
            String::new()
        });
        connection.query(REMEMBER, &[system.as_str().into(), id.as_str().into()]).await?;
        Ok(Self { system, id })
    }

    /// Whether this is known to be a later timeline of the same cluster.
    pub(super) fn supersedes(&self, other: &Self) -> bool {
        let are_comparable = !self.system.is_empty() && !other.id.is_empty();
        are_comparable && self.system == other.system && self.id > other.id
    }
}

/// `None` if the server lacks or forbids a function of the query, as some managed services do.
async fn value_unless_refused(connection: &Connection, sql: &str) -> Result<Option<String>> {
    const REFUSALS: [SqlState; 3] = [
        SqlState::INSUFFICIENT_PRIVILEGE,
        SqlState::FEATURE_NOT_SUPPORTED,
        SqlState::UNDEFINED_FUNCTION,
    ];
    match connection.script(sql).await {
        Ok(messages) => Ok(first_value(&messages)),
        Err(error) if error.code().is_some_and(|code| REFUSALS.contains(code)) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

pub(super) fn first_value(messages: &[SimpleQueryMessage]) -> Option<String> {
    messages.iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.get(0).map(String::from),
        _ => None,
    })
}
