//! Readers of the files in which operators hold subscriber keys.
//!
//! A file is recognised by its content. Every layout yields the same record, the API's
//! [`ImportItem`]. A bad row becomes an item that names its problem, so that one run finds many,
//! and no message ever repeats a value that could be a key.

mod columns;
mod field;
mod home_key;
mod keys;
mod layouts;
mod members;
mod output;
mod record;
mod row;
mod rows;
mod service;
#[cfg(test)]
mod tests;
mod text;
mod transport;
mod values;

use std::{
    collections::BTreeSet,
    io::{self, Read},
    path::Path,
};

use aucd_aka::{Algorithm, Key};
use aucd_api::ImportItem;

use crate::output::{Flag, Output};
pub use crate::{
    field::Mapping,
    home_key::read_home_key,
    layouts::export::ExportWriter,
    transport::{Encrypted, Transport, TransportIv, TransportKey},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum SqnBase {
    Dec = 10,
    Hex = 16,
}

/// What to do with an IMSI that seems to have lost its leading zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum ShortImsi {
    /// Put zeros in front, up to 15 digits.
    Pad,
    Keep,
}

/// What a file cannot say for itself.
#[derive(Debug, Default)]
pub struct Options {
    /// The OP for rows with neither OP nor OPc. Where a row has OPc, the two are compared.
    pub op: Option<Key>,
    pub transport: Transport,
    pub sqn_base: Option<SqnBase>,
    pub short_imsi: Option<ShortImsi>,
    pub columns: Vec<Mapping>,
    /// Headings or numbers of columns that stay unread, even if they hold keys.
    pub ignored_columns: Vec<String>,
    /// The algorithm for rows that name none.
    pub algorithm: Option<Algorithm>,
    pub profile: Option<String>,
    pub plan: Option<String>,
    /// Takes osmo-hlr's subscribers that have a separate 2G key, without that key.
    pub drop_2g_keys: bool,
}

#[derive(Debug, Default)]
pub struct Report {
    pub layout: String,
    /// What was assumed, skipped or left unchecked.
    pub notes: BTreeSet<String>,
}

/// Why a file cannot be read at all.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Unreadable(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

type Result<T> = std::result::Result<T, Error>;

fn unreadable<T>(reason: impl Into<String>) -> Result<T> {
    Err(Error::Unreadable(reason.into()))
}

/// Passes each item of `input` to `sink`, and stops at its first error. `path` is where the input
/// is, if it is a file: a database cannot be read from a stream.
pub fn read(
    mut input: impl Read,
    path: Option<&Path>,
    options: &Options,
    sink: &mut dyn FnMut(ImportItem) -> io::Result<()>,
) -> Result<Report> {
    let mut output = Output::new(options, sink);
    for (index, it) in options.columns.iter().enumerate().filter(|(_, it)| !it.column.is_empty()) {
        if let Some(other) = options.columns[..index].iter().find(|other| other.column == it.column)
        {
            return unreadable(format!(
                "--column: one column is given for {} and for {}",
                other.field, it.field
            ));
        }
    }
    let mut head = Vec::new();
    input.by_ref().take(text::HEAD_BYTES as u64).read_to_end(&mut head)?;
    layouts::read(&head, &mut head.chain(input), path, &mut output)?;
    output.finish()
}
