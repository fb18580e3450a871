//! What a plan says of IMS.

use std::{fmt, str::FromStr};

use aucd_aka::Invalid;
use serde::{Deserialize, Serialize};

use crate::SipUri;

/// An initial filter criterion (TS 29.228 B.2.2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ApplicationServer {
    /// The SIP method that the server gets. `None` means all.
    pub method: Option<String>,
    pub uri: SipUri,
}

impl ApplicationServer {
    pub const MOST: usize = 16;
}

/// Parses `URI` or `METHOD=URI`.
impl FromStr for ApplicationServer {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_method = |word: &str| {
            (1..=16).contains(&word.len()) && word.bytes().all(|c| c.is_ascii_alphabetic())
        };
        Ok(match text.split_once('=') {
            Some((method, uri)) if is_method(method) => {
                Self { method: Some(method.to_ascii_uppercase()), uri: uri.parse()? }
            }
            _ => Self { method: None, uri: text.parse()? },
        })
    }
}

impl fmt::Display for ApplicationServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.method {
            Some(method) => write!(f, "{method}={}", self.uri),
            None => write!(f, "{}", self.uri),
        }
    }
}

impl TryFrom<String> for ApplicationServer {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl From<ApplicationServer> for String {
    fn from(server: ApplicationServer) -> Self {
        server.to_string()
    }
}
