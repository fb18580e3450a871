//! The database file: creating it, migrating it, copying it.

use std::{io, path::Path};

use aucd_model::Time;

use super::{connection::Connection, moved, ownership::Ownership, restore_check};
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
    let mut ownership = Ownership::take(&path)?.ok_or_else(|| {
        let reason = "it is in use by another aucd; one daemon owns a SQLite file, and replicas \
            need Postgres";
        Error::Refused(reason.into())
    })?;
    let mut connection = Connection::open(&path).await?;
    prepare(&mut connection, mode).await?;
    ownership.watch_log(&path)?;
    Ok((connection, Some(ownership)))
}

/// Opens the file next to a daemon that may be running. An older format is migrated only if no
/// daemon owns the file.
async fn open_shared(path: &Path) -> Result<Connection> {
    let mut connection = Connection::open(path).await?;
    if !applied_migrations(&mut connection).await?.check(&migrations::sqlite(), OpenMode::Shared)? {
        return Ok(connection);
    }
    let ownership = Ownership::take(path)?.ok_or_else(migrations::older_daemon)?;
    prepare(&mut connection, OpenMode::Shared).await?;
    connection.close().await?;
    drop(ownership);
    Connection::open(path).await
}

async fn applied_migrations(connection: &mut Connection) -> Result<Applied> {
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
async fn prepare(connection: &mut Connection, mode: OpenMode) -> Result<()> {
    // The SELECT makes SQLite open the write-ahead log.
    const USE_WAL: &str = "PRAGMA journal_mode = WAL; SELECT count(*) FROM sqlite_schema";
    let migrator = migrations::sqlite();
    let applied = applied_migrations(connection).await?;
    if applied.check(&migrator, mode)? {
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
    Ok(())
}

/// Copies a store, live or not, as it is at one moment. The keys stay encrypted.
pub async fn backup(url: &DatabaseUrl, to: &Path) -> Result<()> {
    let DatabaseUrl::Sqlite(path) = url else {
        return Err(Error::Refused("back Postgres up with its own tools, such as pg_dump".into()));
    };
    // An older format is copied as it is, for whoever is about to upgrade.
    let opening = async {
        let mut connection = Connection::open(&path.canonicalize()?).await?;
        let is_older = applied_migrations(&mut connection).await?.is_outdated(OpenMode::Shared)?;
        Ok::<_, Error>((connection, is_older))
    };
    let (mut connection, is_older) = opening.await.map_err(|error| error.while_opening(url))?;
    let failed = |why| Error::Refused(format!("cannot write {}: {why}", to.display()));
    let copy = PrivateFile::create(to).map_err(failed)?;
    let start = Time::now();
    let draft = copy.draft_path().as_os_str().as_encoded_bytes();
    connection.query("VACUUM INTO CAST($1 AS TEXT)", params![draft]).await?;
    if !is_older {
        let mut draft = Connection::open(copy.draft_path()).await?;
        restore_check::record_heartbeat(&mut draft, start).await?;
        restore_check::mark(&mut draft, restore_check::BACKUP).await?;
        draft.close().await?;
    }
    copy.finish().map_err(failed)
}
