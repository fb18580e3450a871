//! What can go wrong in the store, by what the caller can do about it.

use std::{fmt, io, sync::Arc};

use aucd_aka::Invalid;

use crate::{DatabaseUrl, MasterKey, postgres, sqlite};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The database did not do what it was asked. If that was a commit, the commit may still have
    /// taken effect.
    #[error("the database is unavailable: {cause}")]
    Database { kind: FailureKind, cause: Cause },
    /// The database holds a value that aucd did not write.
    #[error("the database is damaged: {0}")]
    Damaged(String),
    /// The operator has to change something before a retry can succeed.
    #[error("{0}")]
    Refused(String),
    /// A PKCS #11 token refused the PIN. Another try with the same PIN may lock the token.
    #[error("{0}")]
    WrongPin(String),
}

/// Why the database failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum FailureKind {
    /// Another connection holds a lock that was needed.
    Busy,
    /// The disk has no room.
    Full,
    /// The database found its own files malformed.
    Corrupt,
    /// No answer came in time.
    Timeout,
    Other,
}

/// The error from which a failure arose.
///
/// It prints only the driver's message. Postgres's DETAIL can quote a whole row, so the driver's
/// error is kept out of `Debug` and of [`std::error::Error::source`].
#[derive(Clone)]
pub struct Cause(Arc<Source>);

enum Source {
    Sqlite(sqlx::Error),
    Postgres(tokio_postgres::Error),
    Io(io::Error),
    /// A check of aucd's own failed.
    Message(String),
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Source::Sqlite(sqlx::Error::Database(error)) => f.write_str(error.message()),
            Source::Sqlite(error) => error.fmt(f),
            Source::Postgres(error) => f.write_str(&postgres::describe_failure(error)),
            Source::Io(error) => error.fmt(f),
            Source::Message(message) => f.write_str(message),
        }
    }
}

impl fmt::Debug for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error {
    fn database(kind: FailureKind, source: Source) -> Self {
        Self::Database { kind, cause: Cause(Arc::new(source)) }
    }

    pub(crate) fn unavailable(message: impl Into<String>) -> Self {
        Self::database(FailureKind::Other, Source::Message(message.into()))
    }

    pub(crate) fn timeout(message: impl Into<String>) -> Self {
        Self::database(FailureKind::Timeout, Source::Message(message.into()))
    }

    pub(crate) fn no_store(url: &DatabaseUrl) -> Self {
        Self::Refused(format!("there is no aucd store in {url}"))
    }

    pub(crate) fn wrong_key(master: &MasterKey) -> Self {
        Self::Refused(format!("wrong master key: {master} does not open this database"))
    }

    pub fn moved() -> Self {
        Self::Refused(
            "this store was moved to Postgres, and would issue its SQNs again; to go back to it, \
             stop every replica, give the file its old name, and run `aucd advance-counters`"
                .into(),
        )
    }

    pub(crate) fn while_opening(self, url: &DatabaseUrl) -> Self {
        Self::Refused(format!("cannot open {url}: {}", self.cause()))
    }

    /// The message without the words that say what kind of error this is.
    pub(crate) fn cause(&self) -> String {
        match self {
            Self::Database { cause, .. } => cause.to_string(),
            Self::Damaged(cause) | Self::Refused(cause) | Self::WrongPin(cause) => cause.clone(),
        }
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::database(sqlite::failure_kind(&error), Source::Sqlite(error))
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::database(postgres::failure_kind(&error), Source::Postgres(error))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let kind = match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => FailureKind::Full,
            io::ErrorKind::TimedOut => FailureKind::Timeout,
            _ => FailureKind::Other,
        };
        Self::database(kind, Source::Io(error))
    }
}

impl From<Error> for aucd_model::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Database { cause, .. } => Self::Unavailable(cause.to_string()),
            Error::Damaged(cause) => Self::Damaged(cause),
            Error::Refused(reason) | Error::WrongPin(reason) => Self::Precondition(reason),
        }
    }
}

/// This crate parses only stored values, so one that is invalid means damage.
impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::Damaged(invalid.to_string())
    }
}
