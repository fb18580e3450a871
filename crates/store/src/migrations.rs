//! The schemas of both databases, built into the binary.
//!
//! A released migration never changes: its checksum is in every store that has had it.

use std::collections::BTreeMap;

use sqlx::{
    SqlStr,
    migrate::{Migration, MigrationType, Migrator},
};

use crate::{Error, OpenMode, Result, sql::Row};

/// The format that this version writes, which is the number of its last migration.
const FORMAT: i64 = 3;

/// Every release looks for a store's format in this table, so its name and columns stay.
pub(crate) const SELECT_APPLIED: &str = "SELECT version, checksum FROM _sqlx_migrations";

/// sqlx's own `migrate!` does the same, but its macro crates would add much to every cold build.
macro_rules! migrator {
    ($folder:literal) => {
        migrator([
            (
                "initial",
                include_str!(concat!("../../../migrations/", $folder, "/0001_initial.sql")),
            ),
            (
                "format 2",
                include_str!(concat!("../../../migrations/", $folder, "/0002_format_2.sql")),
            ),
            (
                "format 3",
                include_str!(concat!("../../../migrations/", $folder, "/0003_format_3.sql")),
            ),
        ])
    };
}

pub(crate) fn sqlite() -> Migrator {
    migrator!("sqlite")
}

pub(crate) fn postgres() -> Migrator {
    migrator!("postgres")
}

fn migrator(scripts: [(&'static str, &'static str); FORMAT as usize]) -> Migrator {
    let migrations = scripts.into_iter().zip(1..).map(|((description, sql), version)| {
        let sql = SqlStr::from_static(sql);
        Migration::new(version, description.into(), MigrationType::Simple, sql, false)
    });
    Migrator::with_migrations(migrations.collect())
}

/// The migrations that a store has had: the checksum of each, by version.
#[derive(Default)]
pub(crate) struct Applied(BTreeMap<i64, Vec<u8>>);

impl Applied {
    /// Takes the rows of [`SELECT_APPLIED`].
    pub(crate) fn from_rows(rows: &[Row]) -> Result<Self> {
        let entries = rows.iter().map(|row| Ok((row.get("version")?, row.get("checksum")?)));
        entries.collect::<Result<_>>().map(Self)
    }

    /// `None` for a database that holds no store.
    pub(crate) fn format(&self) -> Option<i64> {
        self.0.keys().next_back().copied()
    }

    /// Whether the store has to be created or migrated before it is used. Fails for a store of a
    /// newer format, and for no store in a mode that creates none.
    pub(crate) fn is_outdated(&self, mode: OpenMode) -> Result<bool> {
        match self.format() {
            Some(found) if found > FORMAT => Err(Error::Refused(format!(
                "it was written by a newer version of aucd (format {found}; this version knows \
                 format {FORMAT})"
            ))),
            None if mode != OpenMode::Daemon => {
                Err(Error::Refused("it holds no aucd store".into()))
            }
            found => Ok(found != Some(FORMAT)),
        }
    }

    /// Like [`Self::is_outdated`], and also fails if the store has had other migrations than ours.
    pub(crate) fn check(&self, migrator: &Migrator, mode: OpenMode) -> Result<bool> {
        let is_outdated = self.is_outdated(mode)?;
        for migration in migrator.iter().filter(|it| Some(it.version) <= self.format()) {
            if self.0.get(&migration.version).is_none_or(|found| *found != *migration.checksum) {
                return Err(Error::Refused(format!(
                    "its migration {} is not the one that this version of aucd has, so a modified \
                     or unreleased build has written it; use that build",
                    migration.version
                )));
            }
        }
        Ok(is_outdated)
    }

    /// A migration takes seconds for each million subscribers, so the log says that one has begun.
    pub(crate) fn log_upgrade(&self) {
        if let Some(from) = self.format() {
            tracing::info!(from, to = FORMAT, "migrating the store");
        }
    }
}

pub(crate) fn older_daemon() -> Error {
    Error::Refused(
        "an older version of aucd is serving it: use that version's command, or upgrade the daemon"
            .into(),
    )
}
