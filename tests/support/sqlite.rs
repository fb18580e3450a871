//! Direct access to a store's SQLite file, as another program would have it.

use std::path::Path;

/// A blocking connection. Dropping it closes the file and rolls back any open transaction.
pub struct Sqlite(rusqlite::Connection);

impl Sqlite {
    pub fn open(path: impl AsRef<Path>) -> Self {
        Self(rusqlite::Connection::open(path).unwrap())
    }

    /// Runs a script of one or more statements.
    #[track_caller]
    pub fn execute(&self, sql: &str) {
        self.0.execute_batch(sql).unwrap();
    }

    /// Runs a query whose result is one integer.
    #[track_caller]
    pub fn count(&self, sql: &str) -> i64 {
        self.0.query_row(sql, [], |row| row.get(0)).unwrap()
    }

    /// Runs a query whose result is one column of blobs.
    #[track_caller]
    pub fn blobs(&self, sql: &str) -> Vec<Vec<u8>> {
        let mut statement = self.0.prepare(sql).unwrap();
        let rows = statement.query_map([], |row| row.get(0)).unwrap();
        rows.map(Result::unwrap).collect()
    }
}
