//! One sqlx connection, which has a thread of its own.
//!
//! The thread runs requests in the order in which they were sent. If a future is dropped, the
//! statement that is running goes on to its end, and later statements of that request are skipped.

use std::{path::Path, sync::Arc};

use futures_util::{TryStreamExt, stream::BoxStream};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde_json::json;
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Connection as _, Decode, Either, Executor, Row as _,
    SqliteConnection, TypeInfo, ValueRef,
    sqlite::{SqliteConnectOptions, SqliteOperation, SqliteQueryResult, SqliteRow, SqliteValueRef},
};

use super::cache::{Cell, NamedRow, PackedRow, Packer};
use crate::{
    Error, FailureKind, Result,
    sql::{Row, Value},
};

/// `secure_delete` wipes a deleted key in pages that are written anyway.
const SETTINGS: &str = "PRAGMA busy_timeout = 5000; PRAGMA synchronous = FULL;
    PRAGMA cache_size = -32768; PRAGMA secure_delete = FAST; PRAGMA temp_store = DEFAULT;
    PRAGMA journal_size_limit = 67108864";
/// This is more than the number of different statements in this crate.
const STATEMENT_CACHE_CAPACITY: usize = 256;
/// The connection's thread reads this many rows ahead, so a page of results seldom makes it wait.
const ROW_BUFFER: usize = 1024;

pub(super) struct Connection(SqliteConnection);

impl Connection {
    /// The file must exist.
    pub(super) async fn open(path: &Path) -> Result<Self> {
        // sqlx refuses a path that is not UTF-8, but a URI can name any path.
        let encoded = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
        let options = SqliteConnectOptions::new()
            .filename(format!("file:{encoded}"))
            .statement_cache_capacity(STATEMENT_CACHE_CAPACITY)
            .row_buffer_size(ROW_BUFFER)
            .disable_statement_logging();
        let mut connection = Self(options.connect().await?);
        connection.apply_settings().await?;
        Ok(connection)
    }

    /// Also undoes whatever an interrupted script has changed of these settings.
    pub(super) async fn apply_settings(&mut self) -> Result<()> {
        self.script(SETTINGS).await.map(drop)
    }

    /// Runs statements that have no parameters, and prepares them afresh, as a PRAGMA needs.
    pub(super) async fn script(&mut self, sql: &'static str) -> Result<Vec<Row>> {
        // Each statement may give other columns, so the rows share no decoder.
        collect(self.0.fetch_many(sql), sql, |row| RowDecoder::default().decode(row)).await
    }

    /// `sql` may hold several statements, which then cost one trip to the connection's thread. They
    /// stop at the first that fails, and each `?` among them takes the next value.
    pub(super) async fn query(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        let mut decoder = RowDecoder::default();
        self.query_map(sql, values, |row| decoder.decode(row)).await
    }

    pub(super) async fn query_map<T>(
        &mut self,
        sql: &str,
        values: Vec<Value>,
        convert: impl FnMut(&SqliteRow) -> Result<T>,
    ) -> Result<Vec<T>> {
        // This crate builds SQL only from its own constants. Users' text is always a parameter.
        let mut query = sqlx::query(AssertSqlSafe(sql));
        for value in values {
            query = match value {
                Value::Integer(number) => query.bind(number),
                Value::Boolean(flag) => query.bind(flag),
                Value::Text(text) => query.bind(text),
                Value::Blob(blob) => query.bind(blob),
                // SQLite has no arrays, so a statement reads a list with `json_each`.
                Value::Integers(list) => query.bind(json!(list).to_string()),
                Value::Texts(list) => query.bind(json!(list).to_string()),
            };
        }
        collect(self.0.fetch_many(query), sql, convert).await
    }

    /// Calls `notify` with the rowid of each row of `table` that this connection updates or deletes.
    pub(super) async fn watch_table(
        &mut self,
        table: &'static str,
        mut notify: impl FnMut(i64) + Send + 'static,
    ) -> Result<()> {
        self.0.lock_handle().await?.set_update_hook(move |change| {
            if change.table == table && change.operation != SqliteOperation::Insert {
                notify(change.rowid);
            }
        });
        Ok(())
    }

    /// Applies the migrations that the file lacks, each in a transaction of its own.
    pub(super) async fn migrate(&mut self, migrator: &sqlx::migrate::Migrator) -> Result<()> {
        use sqlx::migrate::MigrateError::{Execute, ExecuteMigration};
        // `run` does the same, but rustc cannot prove that its future is `Send`.
        migrator.run_direct(None, &mut self.0, false).await.map_err(|error| match error {
            Execute(error) | ExecuteMigration(error, _) => error.into(),
            other => Error::Refused(other.to_string()),
        })
    }

    /// Dropping a connection closes it too, but does not wait for that.
    pub(super) async fn close(self) -> Result<()> {
        Ok(self.0.close().await?)
    }
}

/// Reads the rows of `sql`, whose statements are separated by its only semicolons.
///
/// If the connection's thread panics, sqlx just ends the stream. So this succeeds only when it has
/// seen every statement complete. Otherwise a commit that never ran could pass for one that did.
async fn collect<T>(
    mut results: BoxStream<'_, sqlx::Result<Either<SqliteQueryResult, SqliteRow>>>,
    sql: &str,
    mut convert: impl FnMut(&SqliteRow) -> Result<T>,
) -> Result<Vec<T>> {
    let mut statements_left = sql.split(';').count();
    let mut rows = Vec::new();
    while statements_left > 0 {
        match results.try_next().await?.ok_or(sqlx::Error::WorkerCrashed)? {
            Either::Left(_completion) => statements_left -= 1,
            Either::Right(row) => rows.push(convert(&row)?),
        }
    }
    Ok(rows)
}

/// Turns sqlx's rows, in which every value is an allocation, into the store's.
#[derive(Default)]
struct RowDecoder {
    columns: Option<Arc<[String]>>,
    packer: Packer,
}

impl RowDecoder {
    fn decode(&mut self, row: &SqliteRow) -> Result<Row> {
        let names = || row.columns().iter().map(|column| column.name().to_owned()).collect();
        let columns = self.columns.get_or_insert_with(names).clone();
        Ok(Row::new(NamedRow::new(columns, pack(row, row.len(), &mut self.packer)?)))
    }
}

/// Packs the first `columns` values of a row.
pub(super) fn pack(row: &SqliteRow, columns: usize, packer: &mut Packer) -> Result<PackedRow> {
    for index in 0..columns {
        packer.push(cell(row.try_get_raw(index)?).map_err(sqlx::Error::Decode)?);
    }
    Ok(packer.finish())
}

fn cell(value: SqliteValueRef<'_>) -> Result<Cell<'_>, sqlx::error::BoxDynError> {
    type Sqlite = sqlx::Sqlite;
    // For NULL, `type_info` gives the column's declared type, so NULL is tested first.
    if value.is_null() {
        return Ok(Cell::Null);
    }
    let type_info = value.type_info().into_owned();
    Ok(match type_info.name() {
        "INTEGER" => Cell::Integer(Decode::<Sqlite>::decode(value)?),
        "TEXT" => Cell::Text(Decode::<Sqlite>::decode(value)?),
        "BLOB" => Cell::Blob(Decode::<Sqlite>::decode(value)?),
        // No table has a real number.
        _ => Cell::Null,
    })
}

/// Classifies an error by SQLite's primary result code.
pub(crate) fn failure_kind(error: &sqlx::Error) -> FailureKind {
    const SQLITE_BUSY: u32 = 5;
    const SQLITE_LOCKED: u32 = 6;
    const SQLITE_CORRUPT: u32 = 11;
    const SQLITE_FULL: u32 = 13;
    const SQLITE_NOTADB: u32 = 26;

    let extended_code = error.as_database_error().and_then(|error| error.code()?.parse().ok());
    match extended_code.map(|code: u32| code & 0xff) {
        Some(SQLITE_BUSY | SQLITE_LOCKED) => FailureKind::Busy,
        Some(SQLITE_FULL) => FailureKind::Full,
        Some(SQLITE_CORRUPT | SQLITE_NOTADB) => FailureKind::Corrupt,
        _ => FailureKind::Other,
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{StreamExt, stream};

    use super::*;

    #[tokio::test]
    async fn results_that_end_before_the_commit_has_completed_are_a_failure() {
        let completions = |count| {
            stream::repeat_with(|| Ok(Either::Left(SqliteQueryResult::default()))).take(count)
        };
        let sql = "INSERT INTO counter_journal VALUES (?, ?); COMMIT";
        assert!(collect(completions(2).boxed(), sql, |_| Ok(())).await.is_ok());
        assert!(collect(completions(1).boxed(), sql, |_| Ok(())).await.is_err());
    }
}
