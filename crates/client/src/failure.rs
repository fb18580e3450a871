//! Tells a failure of the connection from an answer of the daemon.

use std::{error::Error, iter::successors};

use tonic::{Code, Status};

/// Whether a call failed for want of a connection. A status with a source was made at this end.
pub fn is_connection_failure(status: &Status) -> bool {
    status.code() == Code::Unknown || status.source().is_some()
}

/// Whether an HTTP/2 request failed because the server had retired the connection, so that it is
/// safe to send again. This is false for a request that timed out, which may have been served.
pub fn was_never_sent(error: &(dyn Error + 'static)) -> bool {
    successors(Some(error), |cause| (*cause).source()).any(|cause| {
        cause.downcast_ref().is_some_and(hyper::Error::is_canceled)
            || cause.downcast_ref().is_some_and(h2::Error::is_go_away)
    })
}
