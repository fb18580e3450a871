//! What an error of the driver says, and what kind of failure it is.

use std::error::Error as _;

use tokio_postgres::{Error, error::SqlState};

use crate::FailureKind;

pub(crate) fn describe_failure(error: &Error) -> String {
    match (error.as_db_error(), error.source()) {
        // Only the primary message is given, since Postgres puts the values of a row in the detail.
        (Some(refusal), _) => refusal.message().into(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

pub(crate) fn failure_kind(error: &Error) -> FailureKind {
    match error.code() {
        Some(&SqlState::LOCK_NOT_AVAILABLE | &SqlState::T_R_DEADLOCK_DETECTED) => FailureKind::Busy,
        Some(&SqlState::DISK_FULL) => FailureKind::Full,
        Some(&SqlState::DATA_CORRUPTED | &SqlState::INDEX_CORRUPTED) => FailureKind::Corrupt,
        Some(&SqlState::QUERY_CANCELED | &SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT) => {
            FailureKind::Timeout
        }
        _ => FailureKind::Other,
    }
}
