//! The database file: creating it, migrating it, copying it.

use std::{io, path::Path, time::Duration};

use aucd_model::Time;
use sqlx::{
    ConnectOptions, Connection, Executor, SqliteConnection,
    migrate::Migrator,
    sqlite::{SqliteConnectOptions, SqliteSynchronous},
};

use super::{lineage, moved, ownership::Ownership};
use crate::{DatabaseUrl, Error, PrivateFile, Result, Usage, migrations};

pub(super) async fn open(
    path: &Path,
    usage: Usage,
) -> Result<(SqliteConnection, Option<Ownership>)> {
    if usage == Usage::Daemon {
        moved::check_path(path)?;
        // SQLite gives its -wal and -shm files the mode of this one.
        match PrivateFile::create(path).and_then(PrivateFile::finish) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
        }
    }
    let path = path.canonicalize()?;
    if usage == Usage::Beside {
        return Ok((open_beside(&path).await?, None));
    }
    let mut ownership = Ownership::take(&path)?.ok_or_else(|| {
        let reason = "it is in use by another aucd; one daemon owns a SQLite file, and replicas \
            need Postgres";
        Error::Refused(reason.into())
    })?;
    let mut connection = connect(&path).await?;
    prepare(&mut connection, usage).await?;
    ownership.watch_log(&path)?;
    Ok((connection, Some(ownership)))
}

async fn open_beside(path: &Path) -> Result<SqliteConnection> {
    let mut connection = connect(path).await?;
    if !migrations::is_needed(format(&mut connection).await?, Usage::Beside)? {
        return Ok(connection);
    }
    let ownership = Ownership::take(path)?.ok_or_else(migrations::older_daemon)?;
    prepare(&mut connection, Usage::Beside).await?;
    connection.close().await?;
    drop(ownership);
    connect(path).await
}

async fn connect(path: &Path) -> Result<SqliteConnection> {
    let options = SqliteConnectOptions::new()
        .filename(path)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(Duration::from_secs(5))
        .row_buffer_size(1024)
        .pragma("cache_size", "-131072")
        // Wipes a deleted key in pages that are written anyway.
        .pragma("secure_delete", "FAST")
        .pragma("journal_size_limit", "67108864")
        .disable_statement_logging();
    Ok(options.connect().await?)
}

/// `None` for a file with no store.
async fn format(connection: &mut SqliteConnection) -> Result<Option<i64>> {
    let tables =
        "SELECT count(*), count(*) FILTER (WHERE name = '_sqlx_migrations') FROM sqlite_schema";
    match sqlx::query_as::<_, (i64, i64)>(tables).fetch_one(&mut *connection).await? {
        (0, _) => Ok(None),
        (_, 0) => Err(Error::Refused(
            "it is another program's database; `aucd subscriber import` reads osmo-hlr's".into(),
        )),
        _ => Ok(sqlx::query_scalar(migrations::VERSION_QUERY).fetch_one(connection).await?),
    }
}

/// Brings the file to the present format, and into WAL mode.
async fn prepare(connection: &mut SqliteConnection, usage: Usage) -> Result<()> {
    const USE_WAL: &str = "PRAGMA journal_mode = WAL; SELECT count(*) FROM sqlite_schema";
    let found = format(connection).await?;
    migrations::is_needed(found, usage)?;
    if found.is_none() {
        connection.execute(USE_WAL).await?;
    }
    migrations::announce(found);
    let migrator = Migrator::with_migrations(migrations::list(migrations::SQLITE));
    migrator.run_direct(None, connection, false).await?;
    // A store that serves is always in WAL mode. Release 1's backups, and SQL dumps that were
    // loaded, are not, and bear no other mark.
    let mode: String =
        sqlx::query_scalar("PRAGMA journal_mode").fetch_one(&mut *connection).await?;
    if mode != "wal" {
        lineage::mark(connection, lineage::BACKUP).await?;
        connection.execute(USE_WAL).await?;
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
        let mut connection = connect(&path.canonicalize()?).await?;
        let is_older = migrations::is_needed(format(&mut connection).await?, Usage::Beside)?;
        Ok::<_, Error>((connection, is_older))
    };
    let (mut connection, is_older) = opening.await.map_err(|error| error.while_opening(url))?;
    let failed = |why| Error::Refused(format!("cannot write {}: {why}", to.display()));
    let copy = PrivateFile::create(to).map_err(failed)?;
    let start = Time::now();
    let draft = copy.draft_path().as_os_str().as_encoded_bytes();
    sqlx::query("VACUUM INTO CAST($1 AS TEXT)").bind(draft).execute(&mut connection).await?;
    if !is_older {
        let mut draft = connect(copy.draft_path()).await?;
        lineage::note_use(&mut draft, start).await?;
        lineage::mark(&mut draft, lineage::BACKUP).await?;
        draft.close().await?;
    }
    copy.finish().map_err(failed)
}
