//! The schemas, built into the binary.

use sha2::{Digest, Sha384};

use crate::{
    Error, OpenMode, Result,
    sql::{Value, params},
};

/// A released migration never changes: its checksum is in every store that has had it.
macro_rules! migrations {
    ($folder:literal) => {
        [
            (
                "initial",
                include_str!(concat!("../../../migrations/", $folder, "/0001_initial.sql")),
            ),
            (
                "format 2",
                include_str!(concat!("../../../migrations/", $folder, "/0002_format_2.sql")),
            ),
        ]
    };
}

pub(crate) const SQLITE: &[(&str, &str)] = &migrations!("sqlite");
pub(crate) const POSTGRES: &[(&str, &str)] = &migrations!("postgres");
pub(crate) const FORMAT: i64 = SQLITE.len() as i64;
pub(crate) const VERSION_QUERY: &str =
    "SELECT coalesce(max(version), 0) AS n FROM _sqlx_migrations";

/// Every release looks for a store's format in this table, so its name and columns stay.
pub(crate) const RECORD: &str = "INSERT INTO _sqlx_migrations
    (version, description, success, checksum, execution_time) VALUES ($1, $2, true, $3, 0)";

pub(crate) struct Migration {
    pub(crate) sql: &'static str,
    /// The parameters of [`RECORD`].
    pub(crate) record: Vec<Value>,
}

/// Those that a store of the format `found` has yet to have.
pub(crate) fn due(scripts: &[(&str, &'static str)], found: Option<i64>) -> Vec<Migration> {
    let due = scripts.iter().zip(1_i64..).filter(|(_, version)| Some(*version) > found);
    let migration = |(&(name, sql), version): (&(&str, &'static str), i64)| Migration {
        sql,
        record: params![version, name, &Sha384::digest(sql)[..]],
    };
    due.map(migration).collect()
}

/// Whether a store of the format `found` has to be created or migrated before it is used.
pub(crate) fn is_needed(found: Option<i64>, mode: OpenMode) -> Result<bool> {
    match found {
        Some(found) if found > FORMAT => Err(Error::Refused(format!(
            "it was written by a newer version of aucd (format {found}; this version knows \
             format {FORMAT})"
        ))),
        None if mode != OpenMode::Daemon => Err(Error::Refused("it holds no aucd store".into())),
        _ => Ok(found != Some(FORMAT)),
    }
}

/// A migration takes seconds for each million subscribers.
pub(crate) fn announce(found: Option<i64>) {
    if let Some(from) = found.filter(|found| *found < FORMAT) {
        tracing::info!(from, to = FORMAT, "migrating the store");
    }
}

pub(crate) fn older_daemon() -> Error {
    Error::Refused(
        "an older version of aucd is serving it: use that version's command, or upgrade the daemon"
            .into(),
    )
}
