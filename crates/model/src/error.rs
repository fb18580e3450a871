use std::time::Duration;

use aucd_aka::{Exhausted, Imsi, Invalid, named_enum};
use aucd_store::Domain;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("subscriber {0} is unknown")]
    UnknownSubscriber(Imsi),
    #[error("{0} does not exist")]
    NotFound(String),
    #[error("{0} exists already")]
    AlreadyExists(String),
    #[error("subscriber {0} is barred")]
    Barred(Imsi),
    #[error("subscriber {0} is not allowed in the {1} domain")]
    NotAllowed(Imsi, Domain),
    #[error("{0}")]
    NotGenuine(&'static str),
    #[error(transparent)]
    Exhausted(#[from] Exhausted),
    /// The request is sound, and the state of things forbids it.
    #[error("{0}")]
    Precondition(String),
    /// A queue is full or a limit is reached.
    #[error("{0}")]
    Limit(String),
    #[error(transparent)]
    Store(#[from] aucd_store::Error),
}

named_enum! {
    /// What an error means to a caller, named and numbered as gRPC's status codes are.
    pub enum Class {
        InvalidArgument = (3, "invalid_argument"),
        NotFound = (5, "not_found"),
        AlreadyExists = (6, "already_exists"),
        PermissionDenied = (7, "permission_denied"),
        ResourceExhausted = (8, "resource_exhausted"),
        FailedPrecondition = (9, "failed_precondition"),
        Unavailable = (14, "unavailable"),
        DataLoss = (15, "data_loss"),
    }
}

impl Error {
    pub fn class(&self) -> Class {
        use aucd_store::Error::{Damaged, Refused, Unavailable};
        match self {
            Self::Invalid(_) => Class::InvalidArgument,
            Self::UnknownSubscriber(_) | Self::NotFound(_) => Class::NotFound,
            Self::AlreadyExists(_) => Class::AlreadyExists,
            Self::Barred(_) | Self::NotAllowed(..) | Self::NotGenuine(_) => Class::PermissionDenied,
            Self::Limit(_) => Class::ResourceExhausted,
            Self::Exhausted(_) | Self::Precondition(_) | Self::Store(Refused(_)) => {
                Class::FailedPrecondition
            }
            Self::Store(Unavailable(_)) => Class::Unavailable,
            Self::Store(Damaged(_)) => Class::DataLoss,
        }
    }

    pub(crate) fn late(deadline: Duration) -> Self {
        Self::unavailable(format!("no answer within {} ms", deadline.as_millis()))
    }

    pub(crate) fn unavailable(cause: String) -> Self {
        Self::Store(aucd_store::Error::Unavailable(cause))
    }

    pub(crate) fn damaged(cause: impl ToString) -> Self {
        Self::Store(aucd_store::Error::Damaged(cause.to_string()))
    }

    pub(crate) fn xor_is_off() -> Self {
        Self::Precondition(
            "the XOR test algorithm gives K away, and is off unless aka.allow_xor is set".into(),
        )
    }
}
