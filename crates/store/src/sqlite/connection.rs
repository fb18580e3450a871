//! A connection, on a thread of its own.
//!
//! Work is done in the order in which it was sent, and to its end, even if its future is dropped.

use std::{path::Path, sync::Arc, time::Duration};

use rusqlite::{OpenFlags, Statement, types::ValueRef};
use serde_json::json;

use super::packed::{Named, Packed};
use crate::{
    Error, Result,
    sql::{Row, Value},
};

/// `secure_delete` wipes a deleted key in pages that are written anyway.
const SETTINGS: &str = "PRAGMA synchronous = FULL; PRAGMA cache_size = -32768;
    PRAGMA secure_delete = FAST; PRAGMA journal_size_limit = 67108864";
pub(super) const BUSY_PATIENCE: Duration = Duration::from_secs(5);
/// More than this crate has.
const STATEMENTS: usize = 256;

pub(super) struct Connection(tokio_rusqlite::Connection);

impl Connection {
    /// The file must exist.
    pub(super) async fn open(path: &Path) -> Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Self(tokio_rusqlite::Connection::open_with_flags(path, flags).await?);
        connection
            .call(|sqlite| {
                sqlite.set_prepared_statement_cache_capacity(STATEMENTS);
                sqlite.busy_timeout(BUSY_PATIENCE)?;
                Ok(sqlite.execute_batch(SETTINGS)?)
            })
            .await?;
        Ok(connection)
    }

    pub(super) async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut rusqlite::Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.call_raw(work).await.map_err(thread_failure)?
    }

    /// Statements with no parameters.
    pub(super) async fn script(&self, sql: &'static str) -> Result<()> {
        self.call(|sqlite| Ok(sqlite.execute_batch(sql)?)).await
    }

    pub(super) async fn query(&self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        let sql = sql.to_owned();
        self.call(move |sqlite| query(sqlite, &sql, &values)).await
    }

    pub(super) async fn close(self) -> Result<()> {
        self.0.close().await.map_err(thread_failure)
    }
}

fn thread_failure(error: tokio_rusqlite::Error) -> Error {
    Error::Unavailable(error.to_string())
}

pub(super) fn query(
    sqlite: &rusqlite::Connection,
    sql: &str,
    values: &[Value],
) -> Result<Vec<Row>> {
    let mut columns: Option<Arc<[String]>> = None;
    let mut rows = Vec::new();
    let mut scratch = Vec::new();
    for_each_row(sqlite, sql, values, |row| {
        let names = || row.as_ref().column_names().map(String::from).collect();
        let columns = columns.get_or_insert_with(names).clone();
        rows.push(Row::new(Named::new(columns, Packed::new(cells(row), &mut scratch))));
        Ok(())
    })?;
    Ok(rows)
}

pub(super) fn for_each_row(
    sqlite: &rusqlite::Connection,
    sql: &str,
    values: &[Value],
    mut take: impl FnMut(&rusqlite::Row) -> Result<()>,
) -> Result<()> {
    // To SQLite `$2` is a name, which it numbers by where it first stands.
    let mut statement = sqlite.prepare_cached(&sql.replace('$', "?"))?;
    for (number, value) in (1..=statement.parameter_count()).zip(values) {
        bind(&mut statement, number, value)?;
    }
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        take(row)?;
    }
    Ok(())
}

pub(super) fn cells<'a>(row: &'a rusqlite::Row) -> impl Iterator<Item = ValueRef<'a>> {
    (0_usize..).map_while(|place| row.get_ref(place).ok())
}

fn bind(statement: &mut Statement, number: usize, value: &Value) -> rusqlite::Result<()> {
    match value {
        Value::Integer(it) => statement.raw_bind_parameter(number, it),
        Value::Boolean(it) => statement.raw_bind_parameter(number, it),
        Value::Text(it) => statement.raw_bind_parameter(number, it),
        Value::Blob(it) => statement.raw_bind_parameter(number, it),
        // SQLite has no arrays, so a statement reads one with `json_each`.
        Value::Integers(list) => statement.raw_bind_parameter(number, json!(list).to_string()),
        Value::Texts(list) => statement.raw_bind_parameter(number, json!(list).to_string()),
    }
}
