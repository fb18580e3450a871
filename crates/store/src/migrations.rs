//! The schemas, built into the binary.

use sqlx::{
    SqlSafeStr,
    migrate::{Migration, MigrationType},
};

use crate::{Error, Result, Usage};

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
pub(crate) const VERSION_QUERY: &str = "SELECT max(version) AS n FROM _sqlx_migrations";

pub(crate) fn list(scripts: &[(&'static str, &'static str)]) -> Vec<Migration> {
    let migrations = scripts.iter().zip(1..).map(|((name, sql), version)| {
        Migration::new(version, (*name).into(), MigrationType::Simple, sql.into_sql_str(), false)
    });
    migrations.collect()
}

/// Whether a store of the format `found` has to be created or migrated before it is used.
pub(crate) fn is_needed(found: Option<i64>, usage: Usage) -> Result<bool> {
    match found {
        Some(found) if found > FORMAT => Err(Error::Refused(format!(
            "it was written by a newer version of aucd (format {found}; this version knows \
             format {FORMAT})"
        ))),
        None if usage != Usage::Daemon => Err(Error::Refused("it holds no aucd store".into())),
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

impl From<sqlx::migrate::MigrateError> for Error {
    fn from(error: sqlx::migrate::MigrateError) -> Self {
        Self::Refused(format!("migration failed: {error}"))
    }
}
