use aucd_aka::Invalid;

use crate::{DatabaseUrl, MasterKey};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// A fault that may pass. If it came from a commit, the commit may have taken effect.
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
    /// The database holds something that aucd did not write.
    #[error("the database is damaged: {0}")]
    Damaged(String),
    /// The operator has to change something first.
    #[error("{0}")]
    Refused(String),
    /// Likewise, and trying again may lock the token.
    #[error("{0}")]
    WrongPin(String),
}

impl Error {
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

    pub(crate) fn cause(&self) -> &str {
        let (Self::Unavailable(cause)
        | Self::Damaged(cause)
        | Self::Refused(cause)
        | Self::WrongPin(cause)) = self;
        cause
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<Error> for aucd_model::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Unavailable(cause) => Self::Unavailable(cause),
            Error::Damaged(cause) => Self::Damaged(cause),
            Error::Refused(reason) | Error::WrongPin(reason) => Self::Precondition(reason),
        }
    }
}

/// Only stored values are parsed in this crate.
impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::Damaged(invalid.to_string())
    }
}
