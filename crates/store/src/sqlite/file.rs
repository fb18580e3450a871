//! The database file: creating it, migrating it, copying it.

use std::{io, path::Path};

use aucd_model::Time;

use super::{connection::Connection, lineage, moved, ownership::Ownership};
use crate::{DatabaseUrl, Error, OpenMode, PrivateFile, Result, Tx, migrations, sql::params};

const CREATE_LEDGER: &str = "CREATE TABLE IF NOT EXISTS _sqlx_migrations (
    version BIGINT PRIMARY KEY,
    description TEXT NOT NULL,
    installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
    success BOOLEAN NOT NULL,
    checksum BLOB NOT NULL,
    execution_time BIGINT NOT NULL
)";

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
        return Ok((open_beside(&path).await?, None));
    }
    let mut ownership = Ownership::take(&path)?.ok_or_else(|| {
        let reason = "it is in use by another aucd; one daemon owns a SQLite file, and replicas \
            need Postgres";
        Error::Refused(reason.into())
    })?;
    let connection = Connection::open(&path).await?;
    prepare(&connection, mode).await?;
    ownership.watch_log(&path)?;
    Ok((connection, Some(ownership)))
}

async fn open_beside(path: &Path) -> Result<Connection> {
    let connection = Connection::open(path).await?;
    if !migrations::is_needed(format(&connection).await?, OpenMode::Shared)? {
        return Ok(connection);
    }
    let ownership = Ownership::take(path)?.ok_or_else(migrations::older_daemon)?;
    prepare(&connection, OpenMode::Shared).await?;
    connection.close().await?;
    drop(ownership);
    Connection::open(path).await
}

/// `None` for a file with no store.
async fn format(connection: &Connection) -> Result<Option<i64>> {
    let tables = connection.query("SELECT name FROM sqlite_schema", params![]).await?;
    if tables.is_empty() {
        return Ok(None);
    }
    if !tables.iter().any(|table| matches!(table.get("name"), Ok("_sqlx_migrations"))) {
        return Err(Error::Refused(
            "it is another program's database; `aucd subscriber import` reads osmo-hlr's".into(),
        ));
    }
    let version = Tx::scalar(&connection.query(migrations::VERSION_QUERY, params![]).await?)?;
    Ok(Some(version).filter(|version| *version > 0))
}

/// Brings the file to the present format, and into WAL mode.
async fn prepare(connection: &Connection, mode: OpenMode) -> Result<()> {
    const USE_WAL: &str = "PRAGMA journal_mode = WAL; SELECT count(*) FROM sqlite_schema";
    let found = format(connection).await?;
    migrations::is_needed(found, mode)?;
    if found.is_none() {
        connection.script(USE_WAL).await?;
    }
    migrations::announce(found);
    for migration in migrations::due(migrations::SQLITE, found) {
        connection.script("BEGIN IMMEDIATE").await?;
        connection.script(CREATE_LEDGER).await?;
        connection.script(migration.sql).await?;
        connection.query(migrations::RECORD, migration.record).await?;
        connection.script("COMMIT").await?;
    }
    // A store that serves is always in WAL mode. Release 1's backups, and SQL dumps that were
    // loaded, are not, and bear no other mark.
    let mode = connection.query("PRAGMA journal_mode", params![]).await?;
    if !mode.iter().any(|row| matches!(row.get("journal_mode"), Ok("wal"))) {
        lineage::mark(connection, lineage::BACKUP).await?;
        connection.script(USE_WAL).await?;
    }
    Ok(())
}

/// Copies a store, live or not, as it is at one moment. The keys stay sealed.
pub async fn backup(url: &DatabaseUrl, to: &Path) -> Result<()> {
    let DatabaseUrl::Sqlite(path) = url else {
        return Err(Error::Refused("back Postgres up with its own tools, such as pg_dump".into()));
    };
    // An older format is copied as it is, for whoever is about to upgrade.
    let opening = async {
        let connection = Connection::open(&path.canonicalize()?).await?;
        let is_older = migrations::is_needed(format(&connection).await?, OpenMode::Shared)?;
        Ok::<_, Error>((connection, is_older))
    };
    let (connection, is_older) = opening.await.map_err(|error| error.while_opening(url))?;
    let failed = |why| Error::Refused(format!("cannot write {}: {why}", to.display()));
    let copy = PrivateFile::create(to).map_err(failed)?;
    let start = Time::now();
    let draft = copy.draft_path().as_os_str().as_encoded_bytes();
    connection.query("VACUUM INTO CAST($1 AS TEXT)", params![draft]).await?;
    if !is_older {
        let draft = Connection::open(copy.draft_path()).await?;
        lineage::note_use(&draft, start).await?;
        lineage::mark(&draft, lineage::BACKUP).await?;
        draft.close().await?;
    }
    copy.finish().map_err(failed)
}
