//! Which status each failure gets.

use aucd_aka::{Invalid, redact};
use aucd_centre::{Class, Error, Meter};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

/// A [`Status`] into which `?` turns the errors of the crates below.
pub(crate) struct Refusal(Status);

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        refusal.0
    }
}

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Self(status)
    }
}

impl From<Invalid> for Refusal {
    fn from(invalid: Invalid) -> Self {
        let message = redact(&invalid.to_string()).into_owned();
        let (field, reason) = message.split_once(": ").unwrap_or(("", &message));
        let details = ErrorDetails::with_bad_request_violation(field, reason);
        Self(Status::with_error_details(Code::InvalidArgument, &message, details))
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(invalid) => invalid.into(),
            _ => Self(Status::new((error.class() as i32).into(), redact(&error.to_string()))),
        }
    }
}

/// A status as a label in metrics.
pub(crate) fn label(code: Code) -> &'static str {
    match code {
        Code::Ok => Meter::OK,
        Code::Cancelled => Meter::CANCELLED,
        Code::DeadlineExceeded => Meter::DEADLINE_EXCEEDED,
        _ => Class::try_from(code as i32).map_or("other", Class::name),
    }
}
