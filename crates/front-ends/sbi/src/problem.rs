//! Errors, as problem details (TS 29.500 5.2.7).

use std::fmt::Display;

use aucd_access::http2::BodyError;
use aucd_aka::redact;
use aucd_model::{Error, ErrorKind};
use hyper::StatusCode;
use serde_json::{Value, json};

#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) status: StatusCode,
    cause: &'static str,
    pub(crate) detail: String,
    pub(crate) kind: ErrorKind,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, cause: &'static str, detail: impl Display) -> Self {
        let kind = match status {
            StatusCode::NOT_FOUND => ErrorKind::NotFound,
            StatusCode::FORBIDDEN => ErrorKind::PermissionDenied,
            _ => ErrorKind::InvalidArgument,
        };
        Self {
            status,
            cause,
            detail: redact(&detail.to_string()).chars().take(500).collect(),
            kind,
        }
    }

    pub(crate) fn incorrect(member: &str, why: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "MANDATORY_IE_INCORRECT", format!("{member}: {why}"))
    }

    pub(crate) fn not_found(cause: &'static str, detail: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, cause, detail)
    }

    /// Whether the same request may succeed in a moment.
    pub(crate) fn is_transient(&self) -> bool {
        matches!(self.kind, ErrorKind::Unavailable | ErrorKind::ResourceExhausted)
    }

    /// The ProblemDetails object. It repeats the status, because free5GC reads it from the body.
    pub(crate) fn body(&self) -> Value {
        let Self { status, cause, detail, .. } = self;
        json!({"title": status.canonical_reason(), "status": status.as_u16(), "cause": cause, "detail": detail})
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let (status, cause) = match error {
            Error::Invalid(_) => (StatusCode::BAD_REQUEST, "MANDATORY_IE_INCORRECT"),
            // After any other status for these errors, the phone would go on trying.
            Error::UnknownSubscriber(_) | Error::Barred(_) => {
                (StatusCode::NOT_FOUND, "USER_NOT_FOUND")
            }
            Error::NotAllowed(..) => (StatusCode::FORBIDDEN, "ACCESS_NOT_ALLOWED"),
            Error::Denied(_) => (StatusCode::FORBIDDEN, "SERVING_NETWORK_NOT_AUTHORIZED"),
            // Open5GS turns 504 into cause 90, after which a phone tries again. 503 would be cause
            // 111.
            Error::Unavailable(_) => (StatusCode::GATEWAY_TIMEOUT, "TIMED_OUT_REQUEST"),
            Error::Limit(_) => (StatusCode::GATEWAY_TIMEOUT, "NF_CONGESTION"),
            _ => (StatusCode::INTERNAL_SERVER_ERROR, "SYSTEM_FAILURE"),
        };
        Self { kind: error.kind(), ..Self::new(status, cause, error) }
    }
}

impl From<serde_json::Error> for Problem {
    fn from(error: serde_json::Error) -> Self {
        let cause = if error.is_data() { "MANDATORY_IE_INCORRECT" } else { "INVALID_MSG_FORMAT" };
        Self::new(StatusCode::BAD_REQUEST, cause, error)
    }
}

impl From<BodyError> for Problem {
    fn from(why: BodyError) -> Self {
        let (status, detail) = match why {
            BodyError::Refused(error) => return error.into(),
            BodyError::TooLarge => {
                (StatusCode::PAYLOAD_TOO_LARGE, "expected a body of at most 64 KiB")
            }
            BodyError::TooSlow => (StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time"),
            BodyError::CutShort => (StatusCode::BAD_REQUEST, "the body was cut short"),
        };
        Self::new(status, "INVALID_MSG_FORMAT", detail)
    }
}
