//! The database file: owning it, creating it and migrating it.

use std::{io, path::Path};

use super::{connection::Connection, journal, moved, ownership::Ownership, restore_check};
use crate::{
    DatabaseUrl, Error, OpenMode, PrivateFile, Result,
    migrations::{self, Applied},
    sql::params,
};

pub(super) async fn open(path: &Path, mode: OpenMode) -> Result<(Connection, Option<Ownership>)> {
    if mode == OpenMode::Daemon {
        moved::check_path(path)?;
        // SQLite gives its -wal and -shm files the mode of this one.
        match PrivateFile::create(path).and_then(PrivateFile::finish) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
        }
    }
    let path = path.canonicalize()?;
    if mode == OpenMode::Shared {
        return Ok((open_shared(&path).await?, None));
    }
    let mut ownership = take_ownership(&path)?;
    let mut connection = Connection::open(&path).await?;
    prepare(&mut connection, &ownership, mode).await?;
    ownership.watch_log(&path)?;
    Ok((connection, Some(ownership)))
}

fn take_ownership(path: &Path) -> Result<Ownership> {
    let reason =
        "it is in use by another aucd; one daemon owns a SQLite file, and replicas need Postgres";
    Ownership::take(path)?.ok_or_else(|| Error::Refused(reason.into()))
}

/// Opens the file next to a daemon that may be running. An older format is migrated only if no
/// daemon owns the file.
async fn open_shared(path: &Path) -> Result<Connection> {
    let mut connection = Connection::open(path).await?;
    if !applied_migrations(&mut connection).await?.check(&migrations::sqlite(), OpenMode::Shared)? {
        return Ok(connection);
    }
    let ownership = Ownership::take(path)?.ok_or_else(migrations::older_daemon)?;
    prepare(&mut connection, &ownership, OpenMode::Shared).await?;
    connection.close().await?;
    drop(ownership);
    Connection::open(path).await
}

pub(super) async fn applied_migrations(connection: &mut Connection) -> Result<Applied> {
    let tables = connection.query("SELECT name FROM sqlite_schema", params![]).await?;
    if tables.is_empty() {
        return Ok(Applied::default());
    }
    if !tables.iter().any(|table| matches!(table.get("name"), Ok("_sqlx_migrations"))) {
        return Err(Error::Refused(
            "it is another program's database; `aucd subscriber import` reads osmo-hlr's".into(),
        ));
    }
    Applied::from_rows(&connection.query(migrations::SELECT_APPLIED, params![]).await?)
}

/// Brings the file to the present format, and into WAL mode.
async fn prepare(connection: &mut Connection, ownership: &Ownership, mode: OpenMode) -> Result<()> {
    // The SELECT makes SQLite open the write-ahead log.
    const USE_WAL: &str = "PRAGMA journal_mode = WAL; SELECT count(*) FROM sqlite_schema";
    let migrator = migrations::sqlite();
    let applied = applied_migrations(connection).await?;
    let is_outdated = applied.check(&migrator, mode)?;
    // Release 1 kept its lock file empty.
    if applied.format() == Some(1)
        && ownership.found_lock_file
        && ownership.recorded_commit().is_none()
    {
        ownership.record_commit(0);
    }
    if is_outdated {
        if applied.format().is_none() {
            connection.script(USE_WAL).await?;
        }
        applied.log_upgrade();
        connection.migrate(&migrator).await?;
    }
    // A store that serves is always in WAL mode. Release 1's backups, and SQL dumps that were
    // loaded, are not, and bear no other mark.
    let journal_mode = connection.script("PRAGMA journal_mode").await?;
    if !journal_mode.iter().any(|row| matches!(row.get("journal_mode"), Ok("wal"))) {
        restore_check::mark(connection, restore_check::BACKUP).await?;
        connection.script(USE_WAL).await?;
    }
    if ownership.recorded_commit().is_none() {
        restore_check::mark_if_used(connection, restore_check::COPIED).await?;
        ownership.record_commit(0);
    }
    journal::write_missing_checksums(connection).await
}

/// Takes a damaged store's counters and locations as they are, and marks the store as restored, so
/// that all counters advance before it serves. The daemon must be stopped.
pub async fn accept_damage(url: &DatabaseUrl) -> Result<()> {
    let DatabaseUrl::Sqlite(path) = url else {
        return Err(Error::Refused("only a SQLite store has checksums of aucd's own".into()));
    };
    let accepting = async {
        let path = path.canonicalize()?;
        let _ownership = take_ownership(&path)?;
        let mut connection = Connection::open(&path).await?;
        if !applied_migrations(&mut connection).await?.is_outdated(OpenMode::Exclusive)? {
            // The mark comes first, so that no crash leaves damaged counters that look sound.
            restore_check::mark(&mut connection, restore_check::BEHIND).await?;
            journal::discard_checksums(&mut connection).await?;
        }
        connection.close().await
    };
    accepting.await.map_err(|error| error.while_opening(url))
}
