//! The key that wraps the data key: in a file, or in a PKCS#11 token.

mod file;
mod token;
mod uri;

use std::{fmt, path::PathBuf, str::FromStr, sync::Arc};

use aucd_aka::{Invalid, Secret, scrubbed};

use self::{file::KeyFile, token::Token};
use crate::{Error, Result};

const PURPOSE: &[u8] = b"aucd data key";

#[derive(Clone)]
pub struct MasterKey(Arc<Holder>);

enum Holder {
    File(KeyFile),
    Token(Box<Token>),
}

impl MasterKey {
    pub fn in_file(path: PathBuf) -> Self {
        Self(Arc::new(Holder::File(KeyFile(path))))
    }

    /// Creates the key file if it is missing.
    pub(crate) async fn wrap(&self, data_key: &Secret<32>) -> Result<Vec<u8>> {
        let data_key = data_key.clone();
        self.ask(move |holder| match holder {
            Holder::File(file) => file.wrap(&data_key),
            Holder::Token(token) => token.wrap(&data_key),
        })
        .await
    }

    /// `None` if `wrapped` was made under another key.
    pub(crate) async fn unwrap(&self, wrapped: &[u8]) -> Result<Option<Secret<32>>> {
        let wrapped = wrapped.to_vec();
        self.ask(move |holder| match holder {
            Holder::File(file) => file.unwrap(&wrapped),
            Holder::Token(token) => token.unwrap(&wrapped),
        })
        .await
    }

    /// Runs `work` on a blocking thread, since a token may be slow or on a network.
    async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Holder) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let holder = self.0.clone();
        let asking = tokio::task::spawn_blocking(move || scrubbed(|| work(&holder)));
        asking.await.map_err(|_| Error::unavailable(format!("{self} did not answer")))?
    }
}

/// The path of a file, or an RFC 7512 URI.
impl FromStr for MasterKey {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Ok(Self(Arc::new(match text.split_once(':') {
            Some((scheme, rest)) if scheme.trim().eq_ignore_ascii_case("pkcs11") => {
                Holder::Token(Box::new(Token::new(rest.trim().parse()?)))
            }
            _ => Holder::File(text.parse()?),
        })))
    }
}

impl fmt::Display for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Holder::File(file) => file.fmt(f),
            Holder::Token(token) => token.fmt(f),
        }
    }
}
