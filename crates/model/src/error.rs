use aucd_aka::{Exhausted, Imsi, Invalid};

use crate::Domain;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was not served. Each front end decides what its protocol makes of it.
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
    #[error("subscriber {0} exists with other keys")]
    OtherKeys(Imsi),
    #[error("subscriber {0} is barred")]
    Barred(Imsi),
    #[error("subscriber {0} is not allowed in the {1} domain")]
    NotAllowed(Imsi, Domain),
    #[error("{0}")]
    NotGenuine(&'static str),
    /// The caller may not do this.
    #[error("{0}")]
    Denied(String),
    #[error(transparent)]
    Exhausted(#[from] Exhausted),
    /// The request is valid, but the current state forbids it.
    #[error("{0}")]
    Precondition(String),
    /// A queue is full or a limit is reached.
    #[error("{0}")]
    Limit(String),
    /// A transient failure. If it came from a commit, the commit may have taken effect.
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
    /// The database holds something that aucd did not write.
    #[error("the database is damaged: {0}")]
    Damaged(String),
}

/// What an error means to a caller. Its name is the `status` label of the metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum ErrorKind {
    InvalidArgument,
    NotFound,
    AlreadyExists,
    PermissionDenied,
    ResourceExhausted,
    FailedPrecondition,
    Unavailable,
    DataLoss,
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Invalid(_) => ErrorKind::InvalidArgument,
            Self::UnknownSubscriber(_) | Self::NotFound(_) => ErrorKind::NotFound,
            Self::AlreadyExists(_) => ErrorKind::AlreadyExists,
            Self::Barred(_) | Self::NotAllowed(..) | Self::NotGenuine(_) | Self::Denied(_) => {
                ErrorKind::PermissionDenied
            }
            Self::Limit(_) => ErrorKind::ResourceExhausted,
            Self::Exhausted(_) | Self::Precondition(_) | Self::OtherKeys(_) => {
                ErrorKind::FailedPrecondition
            }
            Self::Unavailable(_) => ErrorKind::Unavailable,
            Self::Damaged(_) => ErrorKind::DataLoss,
        }
    }

    pub fn damaged(cause: impl ToString) -> Self {
        Self::Damaged(cause.to_string())
    }
}
