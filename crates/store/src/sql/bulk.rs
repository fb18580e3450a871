//! Statements that write many rows at once.

use super::{Dialect, Statement, Value};

/// The numbers of rows that one statement may take. With 18 columns the largest has 4,608
/// parameters, where SQLite allows 32,766 and Postgres 65,535. Having only three sizes keeps the
/// number of prepared statements low.
const ROWS_PER_STATEMENT: [usize; 3] = [256, 16, 1];

/// The statement `head (..), (..) tail`, for rows of `width` values.
pub(crate) struct MultiRow<'a> {
    pub(crate) head: &'a str,
    pub(crate) width: usize,
    pub(crate) tail: &'a str,
}

impl MultiRow<'_> {
    /// As many statements as it takes to write `values`, which holds the rows one after another.
    pub(crate) fn statements(&self, dialect: Dialect, values: Vec<Value>) -> Vec<Statement> {
        let mut statements = Vec::new();
        let mut values = values.into_iter();
        for rows in ROWS_PER_STATEMENT {
            let parameters = rows * self.width;
            if values.len() < parameters {
                continue;
            }
            let sql = format!("{} {} {}", self.head, self.placeholders(dialect, rows), self.tail);
            while values.len() >= parameters {
                let values = values.by_ref().take(parameters).collect();
                statements.push(Statement { sql: sql.clone(), values });
            }
        }
        statements
    }

    fn placeholders(&self, dialect: Dialect, rows: usize) -> String {
        let last = rows * self.width;
        let mut text = String::from("(");
        for number in 1..=last {
            (dialect.push_placeholder)(&mut text, number);
            text += match number {
                _ if number == last => ")",
                _ if number % self.width == 0 => "),(",
                _ => ",",
            };
        }
        text
    }
}

/// The tail of an insert that overwrites these columns of a row whose `key` is there already.
pub(crate) fn overwriting(key: &str, columns: &str) -> String {
    let assignments: Vec<_> =
        columns.split(", ").map(|column| format!("{column} = excluded.{column}")).collect();
    format!("ON CONFLICT ({key}) DO UPDATE SET {}", assignments.join(", "))
}
