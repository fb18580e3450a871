//! Copying a store's file, and checking a file's structure.

use std::path::Path;

use aucd_model::Time;

use super::{
    connection::Connection,
    file::applied_migrations,
    journal::{Array, Content},
    restore_check,
};
use crate::{
    DatabaseUrl, Error, OpenMode, PrivateFile, Result,
    sql::{params, scalar},
};

/// Copies a store, live or not, as it is at one moment. The keys stay encrypted. The copy gets its
/// name only after its structure and its checksums have been verified.
pub async fn backup(url: &DatabaseUrl, to: &Path) -> Result<()> {
    let DatabaseUrl::Sqlite(path) = url else {
        return Err(Error::Refused("back Postgres up with its own tools, such as pg_dump".into()));
    };
    // An older format is copied as it is, for whoever is about to upgrade.
    let (mut source, is_older) = open_as_it_is(path).await.map_err(|it| it.while_opening(url))?;
    let failed = |why| Error::Refused(format!("cannot write {}: {why}", to.display()));
    let copy = PrivateFile::create(to).map_err(failed)?;
    let start = Time::now();
    let draft_path = copy.draft_path().as_os_str().as_encoded_bytes();
    source.query("VACUUM INTO CAST($1 AS TEXT)", params![draft_path]).await?;

    let mut draft = Connection::open(copy.draft_path()).await?;
    check_integrity(&mut draft).await?;
    if !is_older {
        check_counters_are_distinct(&mut draft).await?;
        for content in Content::ALL {
            Array::load(content, &mut draft).await?;
        }
        restore_check::record_heartbeat(&mut draft, start).await?;
        restore_check::mark(&mut draft, restore_check::BACKUP).await?;
    }
    draft.close().await?;
    copy.finish().map_err(failed)
}

/// Checks SQLite's own structure of a file. Returns whether the file is of an older format.
pub(crate) async fn check_file(path: &Path) -> Result<bool> {
    let (mut connection, is_older) = open_as_it_is(path).await?;
    check_integrity(&mut connection).await?;
    if !is_older {
        check_counters_are_distinct(&mut connection).await?;
    }
    connection.close().await?;
    Ok(is_older)
}

/// Opens a store without migrating it, and says whether it is of an older format.
async fn open_as_it_is(path: &Path) -> Result<(Connection, bool)> {
    let mut connection = Connection::open(&path.canonicalize()?).await?;
    let is_older = applied_migrations(&mut connection).await?.is_outdated(OpenMode::Shared)?;
    Ok((connection, is_older))
}

async fn check_integrity(connection: &mut Connection) -> Result<()> {
    let rows = connection.script("PRAGMA integrity_check(1)").await?;
    match rows.first().map_or(Ok(""), |row| row.get("integrity_check"))? {
        "ok" => Ok(()),
        finding => Err(Error::Damaged(format!("SQLite reports {finding:?}"))),
    }
}

/// A subscriber's row names its counter. If damage makes it name another's, SQNs can repeat.
async fn check_counters_are_distinct(connection: &mut Connection) -> Result<()> {
    let sql = "SELECT count(*) - count(DISTINCT counter) AS n
        FROM (SELECT counter FROM subscribers UNION ALL SELECT counter FROM retired)";
    match scalar(&connection.query(sql, params![]).await?)? {
        0 => Ok(()),
        _ => Err(Error::Damaged("two subscribers share one counter".into())),
    }
}
