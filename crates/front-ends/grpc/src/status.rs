//! Which status each failure gets.

use aucd_access::Outcome;
use aucd_aka::{Invalid, Named, redact};
use aucd_model::{Error, ErrorKind};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

/// A [`Status`] into which `?` turns the errors of the crates below.
pub(crate) struct RpcError(Status);

impl From<RpcError> for Status {
    fn from(error: RpcError) -> Self {
        error.0
    }
}

impl From<Status> for RpcError {
    fn from(status: Status) -> Self {
        Self(status)
    }
}

impl From<Invalid> for RpcError {
    fn from(invalid: Invalid) -> Self {
        let field = invalid.field().unwrap_or_default();
        let details = ErrorDetails::with_bad_request_violation(field, redact(invalid.reason()));
        Self(Status::with_error_details(
            Code::InvalidArgument,
            redact(&invalid.to_string()),
            details,
        ))
    }
}

impl From<Error> for RpcError {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(invalid) => invalid.into(),
            _ => Self(Status::new(code(error.kind()), redact(&error.to_string()))),
        }
    }
}

fn code(kind: ErrorKind) -> Code {
    match kind {
        ErrorKind::InvalidArgument => Code::InvalidArgument,
        ErrorKind::NotFound => Code::NotFound,
        ErrorKind::AlreadyExists => Code::AlreadyExists,
        ErrorKind::PermissionDenied => Code::PermissionDenied,
        ErrorKind::ResourceExhausted => Code::ResourceExhausted,
        ErrorKind::FailedPrecondition => Code::FailedPrecondition,
        ErrorKind::Unavailable => Code::Unavailable,
        ErrorKind::DataLoss => Code::DataLoss,
    }
}

/// What a status counts as in the metrics.
pub(crate) fn outcome(status: Code) -> Outcome {
    match status {
        Code::Ok => Outcome::Served,
        Code::Cancelled => Outcome::Cancelled,
        Code::DeadlineExceeded => Outcome::DeadlineExceeded,
        _ => {
            let kind = ErrorKind::ALL.iter().find(|kind| code(**kind) == status);
            kind.map_or(Outcome::Other, |kind| Outcome::Failed(*kind))
        }
    }
}
