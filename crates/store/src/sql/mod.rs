//! Parameters, rows and statements that serve both databases, so that SQL is written once.

mod bulk;
mod row;
mod value;

pub(crate) use self::{
    bulk::{MultiRow, overwriting},
    row::{Cells, Row, out_of_range, scalar},
    value::{Value, params},
};

/// SQL and its parameters.
pub(crate) struct Statement {
    pub(crate) sql: String,
    pub(crate) values: Vec<Value>,
}

/// The few words in which the two databases' SQL differs.
#[derive(Clone, Copy)]
pub(crate) struct Dialect {
    /// The column of `subscribers` that holds a counter's cell.
    pub(crate) counter: &'static str,
    /// Follows a column, and tests that its value is in the list that `$1` holds.
    pub(crate) among: &'static str,
    /// The list that `$1` holds, as a table with the column `value`.
    pub(crate) list: &'static str,
    /// Follows `ORDER BY imsi`, and locks the rows. Replicas never deadlock because all of them
    /// lock in that order.
    pub(crate) locking: &'static str,
    /// The function that finds one text in another, counting from 1.
    pub(crate) position: &'static str,
    /// Appends the placeholder of a parameter, given the parameter's number.
    pub(crate) push_placeholder: fn(&mut String, usize),
}
