//! What commands print: tables for people, and one JSON object for scripts.

mod csv;
mod json;
mod listing;
mod table;

use std::{
    fmt,
    io::{self, Write},
};

use anyhow::Result;
use aucd_client::is_connection_failure;
use clap::Args;
use serde_json::{Value, json};
use tonic::Status;

pub use aucd_lab::{import_progress, progress};

pub use self::{csv::Csv, json::to_json, listing::Listing};

/// Prints a line, or returns the error from the calling function.
macro_rules! say {
    ($($format:tt)*) => { $crate::output::write(format_args!("{}\n", format_args!($($format)*)))? };
}
pub(crate) use say;

/// The error when the reader of standard output has closed it, as `head` does.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub struct Closed;

pub fn write(text: fmt::Arguments) -> Result<()> {
    io::stdout().write_fmt(text).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Closed.into(),
        _ => anyhow::Error::new(error).context("cannot write to standard output"),
    })
}

/// "1 subscriber" or "2 subscribers".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A remark for whoever watches, which is not part of the result.
pub fn remark(text: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}

#[derive(Args, Clone, Copy)]
pub struct Format {
    /// Print one JSON object
    #[arg(long, global = true)]
    pub json: bool,
}

impl Format {
    /// Prints an object. People get a line for each field, and a table for each list of objects.
    pub fn show(self, object: &Value) -> Result<()> {
        match self.json {
            true => write(format_args!("{object:#}\n")),
            false => write(format_args!("{}", table::fields(object))),
        }
    }

    /// Prints an object as JSON, or else `sentence` for people.
    pub fn tell(self, object: &Value, sentence: &str) -> Result<()> {
        match self.json {
            true => self.show(object),
            false => write(format_args!("{}\n", printable(sentence))),
        }
    }

    pub fn deleted(self, names: &[String]) -> Result<()> {
        self.tell(&json!({ "deleted": names }), &format!("deleted {}", names.join(" ")))
    }
}

/// An error with its causes. A refusal by the daemon reads as its message alone.
pub fn describe(error: &anyhow::Error) -> String {
    let mut parts: Vec<String> = Vec::new();
    for cause in error.chain() {
        let status = cause.downcast_ref::<Status>();
        parts.push(match status {
            Some(status) if is_connection_failure(status) => format!(
                "the connection to the daemon failed: {}. If it uses TLS, check --ca and --cert",
                error.root_cause().downcast_ref().map_or_else(
                    || error.root_cause().to_string(),
                    |status: &Status| status.message().into()
                )
            ),
            Some(status) => status.message().into(),
            None => cause.to_string(),
        });
        if status.is_some() {
            break;
        }
    }
    parts.dedup();
    aucd_aka::redact(&parts.join(": ")).lines().map(printable).collect::<Vec<_>>().join("\n")
}

/// Escapes control characters, since text from a file or a peer must not steer the terminal.
pub fn printable(text: &str) -> String {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| if steers(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}
