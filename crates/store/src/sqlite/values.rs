//! Parameters on their way to SQLite, and cells on their way back.

use sqlx::{
    Arguments, Row,
    sqlite::{SqliteArguments, SqliteRow},
};

use crate::{
    Result,
    sql::{Cells, Value},
};

pub(super) fn arguments(values: Vec<Value>) -> Result<SqliteArguments> {
    let mut arguments = SqliteArguments::default();
    arguments.reserve(values.len(), 0);
    for value in values {
        let added = match value {
            Value::Integer(it) => arguments.add(it),
            Value::Boolean(it) => arguments.add(it),
            Value::Text(it) => arguments.add(it),
            Value::Blob(it) => arguments.add(it),
            // SQLite has no arrays, so a statement reads one with `json_each`.
            Value::Integers(numbers) => arguments.add(format!("{numbers:?}")),
            Value::Texts(texts) => arguments.add(serde_json::Value::from(texts).to_string()),
        };
        added.map_err(sqlx::Error::Encode)?;
    }
    Ok(arguments)
}

impl Cells for SqliteRow {
    fn integer(&self, column: &str) -> Result<Option<i64>> {
        Ok(self.try_get(column)?)
    }

    fn boolean(&self, column: &str) -> Result<Option<bool>> {
        Ok(self.try_get(column)?)
    }

    fn text(&self, column: &str) -> Result<Option<&str>> {
        Ok(self.try_get(column)?)
    }

    fn blob(&self, column: &str) -> Result<Option<&[u8]>> {
        Ok(self.try_get(column)?)
    }
}
