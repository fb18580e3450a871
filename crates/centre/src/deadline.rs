//! Bounding the wait for the database.

use std::time::Duration;

use aucd_model::{Error, Result};

/// Drops `work` and fails if it takes longer than `deadline`.
pub(crate) async fn within<T>(
    deadline: Duration,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    tokio::time::timeout(deadline, work).await.unwrap_or_else(|_| Err(timed_out(deadline)))
}

pub(crate) fn timed_out(deadline: Duration) -> Error {
    Error::Unavailable(format!("no answer within {} ms", deadline.as_millis()))
}
