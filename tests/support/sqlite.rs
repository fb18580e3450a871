//! Direct access to a store's SQLite file, as another program would have it.

use std::{cell::RefCell, path::Path};

use futures_executor::block_on;
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection, SqliteConnection, sqlite::SqliteConnectOptions,
};

/// A blocking connection. Dropping it closes the file and rolls back any open transaction.
pub struct Sqlite(RefCell<Option<SqliteConnection>>);

impl Sqlite {
    pub fn open(path: impl AsRef<Path>) -> Self {
        let options = SqliteConnectOptions::new().filename(path).create_if_missing(true);
        Self(RefCell::new(Some(block_on(options.connect()).unwrap())))
    }

    /// Runs a script of one or more statements.
    #[track_caller]
    pub fn execute(&self, sql: &str) {
        self.with(|sqlite| block_on(sqlx::raw_sql(AssertSqlSafe(sql)).execute(sqlite))).unwrap();
    }

    /// Runs a query whose result is one integer.
    #[track_caller]
    pub fn count(&self, sql: &str) -> i64 {
        // Fetching all rows ends the statement, and so its read transaction, before this returns.
        let query = sqlx::query_scalar(AssertSqlSafe(sql));
        self.with(|sqlite| block_on(query.fetch_all(sqlite))).unwrap()[0]
    }

    /// Runs a query whose result is one column of blobs.
    #[track_caller]
    pub fn blobs(&self, sql: &str) -> Vec<Vec<u8>> {
        let query = sqlx::query_scalar(AssertSqlSafe(sql));
        self.with(|sqlite| block_on(query.fetch_all(sqlite))).unwrap()
    }

    fn with<T>(&self, work: impl FnOnce(&mut SqliteConnection) -> T) -> T {
        work(self.0.borrow_mut().as_mut().unwrap())
    }
}

/// sqlx would close the file in the background, but a test's next step counts on its being closed.
impl Drop for Sqlite {
    fn drop(&mut self) {
        if let Some(connection) = self.0.take() {
            let _ = block_on(connection.close());
        }
    }
}
