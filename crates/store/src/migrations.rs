//! The schemas, built into the binary.

use sqlx::{
    SqlSafeStr,
    migrate::{Migration, MigrationType, Migrator},
};

use crate::{Error, Result};

/// A released migration never changes: sqlx checks each against its stored checksum.
macro_rules! migrations {
    ($folder:literal) => {
        [("initial", include_str!(concat!("../../../migrations/", $folder, "/0001_initial.sql")))]
    };
}

pub(crate) const SQLITE: &[(&str, &str)] = &migrations!("sqlite");
pub(crate) const POSTGRES: &[(&str, &str)] = &migrations!("postgres");
pub(crate) const VERSION_QUERY: &str = "SELECT max(version) FROM _sqlx_migrations";

pub(crate) fn migrator(scripts: &[(&'static str, &'static str)]) -> Migrator {
    let migrations = scripts.iter().zip(1..).map(|((name, sql), version)| {
        Migration::new(version, (*name).into(), MigrationType::Simple, sql.into_sql_str(), false)
    });
    Migrator::with_migrations(migrations.collect())
}

/// Refuses a format from the future and, unless it is about to be migrated, one from the past.
pub(crate) fn check_version(found: Option<i64>, will_migrate: bool) -> Result<()> {
    let known = SQLITE.len() as i64;
    Err(Error::Refused(match found {
        Some(found) if found > known => format!(
            "it was written by a newer version of aucd (format {found}; this version knows \
             format {known})"
        ),
        _ if will_migrate || found == Some(known) => return Ok(()),
        Some(_) => "it has an older format: run `aucd serve` on it once, to migrate it".into(),
        None => "it holds no aucd store".into(),
    }))
}

impl From<sqlx::migrate::MigrateError> for Error {
    fn from(error: sqlx::migrate::MigrateError) -> Self {
        Self::Refused(format!("migration failed: {error}"))
    }
}
