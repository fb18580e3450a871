//! The database file: creating it, owning it, copying it.

use std::{
    fs::{File, OpenOptions, TryLockError},
    io,
    os::unix::fs::OpenOptionsExt,
    path::Path,
    time::Duration,
};

use sqlx::{
    ConnectOptions, Executor, SqliteConnection,
    sqlite::{SqliteConnectOptions, SqliteSynchronous},
};

use crate::{Access, DatabaseUrl, Error, PrivateFile, Result, migrations};

/// The connection and, for an owner, the lock.
pub(super) async fn open(path: &Path, access: Access) -> Result<(SqliteConnection, Option<File>)> {
    let is_owner = access == Access::Owner;
    if is_owner {
        // SQLite gives its -wal and -shm files the mode of this one.
        match PrivateFile::create(path).and_then(PrivateFile::finish) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
        }
    }
    let path = path.canonicalize()?;
    let ownership = is_owner.then(|| own(&path)).transpose()?;
    let mut connection = SqliteConnectOptions::new()
        .filename(&path)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(Duration::from_secs(5))
        .row_buffer_size(1024)
        .pragma("cache_size", "-131072")
        // Wipes a deleted key in pages that are written anyway.
        .pragma("secure_delete", "FAST")
        .pragma("journal_size_limit", "67108864")
        .disable_statement_logging()
        .connect()
        .await?;

    let tables =
        "SELECT count(*), count(*) FILTER (WHERE name = '_sqlx_migrations') FROM sqlite_schema";
    let version = match sqlx::query_as::<_, (i64, i64)>(tables).fetch_one(&mut connection).await? {
        (0, _) => None,
        (_, 0) => {
            return Err(Error::Refused(
                "it is another program's database; `aucd subscriber import` reads osmo-hlr's"
                    .into(),
            ));
        }
        _ => sqlx::query_scalar(migrations::VERSION_QUERY).fetch_one(&mut connection).await?,
    };
    migrations::check_version(version, is_owner)?;
    if is_owner {
        connection.execute("PRAGMA journal_mode = WAL").await?;
        migrations::migrator(migrations::SQLITE).run_direct(None, &mut connection, false).await?;
    }
    Ok((connection, ownership))
}

/// The lock is on a file of its own, since closing any descriptor of the database would drop
/// SQLite's locks.
fn own(database: &Path) -> Result<File> {
    let path = database.with_added_extension("lock");
    let lock = OpenOptions::new().append(true).create(true).mode(0o600).open(path)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(Error::Refused(
            "it is in use by another aucd; one daemon owns a SQLite file, and replicas need Postgres"
                .into(),
        )),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

/// Copies a store, live or not, as it is at one moment. The keys stay sealed.
pub async fn backup(url: &DatabaseUrl, to: &Path) -> Result<()> {
    let DatabaseUrl::Sqlite(path) = url else {
        return Err(Error::Refused("back Postgres up with its own tools, such as pg_dump".into()));
    };
    let (mut connection, _) =
        open(path, Access::Beside).await.map_err(|it| it.while_opening(url))?;
    let failed = |why| Error::Refused(format!("cannot write {}: {why}", to.display()));
    let copy = PrivateFile::create(to).map_err(failed)?;
    let draft = copy.draft_path().as_os_str().as_encoded_bytes();
    sqlx::query("VACUUM INTO CAST($1 AS TEXT)").bind(draft).execute(&mut connection).await?;
    copy.finish().map_err(failed)
}
