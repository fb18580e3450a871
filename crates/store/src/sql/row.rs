//! The rows of a result, whose columns are read by name.

use std::str::FromStr;

use aucd_aka::{Imsi, Invalid, Named, Sqn};
use aucd_model::Time;

use crate::{Error, Result};

/// A row as its database gives it. `None` is NULL.
pub(crate) trait Cells: Send + Sync {
    fn integer(&self, column: &str) -> Result<Option<i64>>;
    fn boolean(&self, column: &str) -> Result<Option<bool>>;
    fn text(&self, column: &str) -> Result<Option<&str>>;
    fn blob(&self, column: &str) -> Result<Option<&[u8]>>;
}

pub(crate) trait FromCell<'r>: Sized {
    fn from_cell(cells: &'r dyn Cells, column: &str) -> Result<Self>;
}

macro_rules! from_cell {
    ($($type:ty: $read:ident;)+) => {$(
        impl<'r> FromCell<'r> for Option<$type> {
            fn from_cell(cells: &'r dyn Cells, column: &str) -> Result<Self> {
                Ok(cells.$read(column)?.map(Into::into))
            }
        }

        impl<'r> FromCell<'r> for $type {
            fn from_cell(cells: &'r dyn Cells, column: &str) -> Result<Self> {
                Option::from_cell(cells, column)?.ok_or_else(|| out_of_range(column))
            }
        }
    )+};
}

from_cell! {
    i64: integer;
    bool: boolean;
    &'r str: text;
    String: text;
    &'r [u8]: blob;
    Vec<u8>: blob;
}

pub(crate) struct Row(Box<dyn Cells>);

impl Row {
    pub(crate) fn new(cells: impl Cells + 'static) -> Self {
        Self(Box::new(cells))
    }

    pub(crate) fn get<'r, T: FromCell<'r>>(&'r self, column: &str) -> Result<T> {
        T::from_cell(&*self.0, column)
    }

    pub(crate) fn number<T: TryFrom<i64>>(&self, column: &str) -> Result<T> {
        self.get::<i64>(column)?.try_into().map_err(|_| out_of_range(column))
    }

    pub(crate) fn parsed<T: FromStr<Err = Invalid>>(&self, column: &str) -> Result<T> {
        self.optional(column)?.ok_or_else(|| out_of_range(column))
    }

    pub(crate) fn optional<T: FromStr<Err = Invalid>>(&self, column: &str) -> Result<Option<T>> {
        let parsed = self.0.text(column)?.map(T::from_str).transpose();
        Ok(parsed.map_err(|why| why.of(column))?)
    }

    pub(crate) fn named<T: Named>(&self, column: &str) -> Result<T> {
        self.optional_named(column)?.ok_or_else(|| out_of_range(column))
    }

    pub(crate) fn optional_named<T: Named>(&self, column: &str) -> Result<Option<T>> {
        let parsed = self.0.text(column)?.map(T::from_name).transpose();
        Ok(parsed.map_err(|why| why.of(column))?)
    }

    pub(crate) fn imsi(&self) -> Result<Imsi> {
        Imsi::from_key(self.get("imsi")?).ok_or_else(|| out_of_range("imsi"))
    }

    pub(crate) fn sqn(&self, column: &str) -> Result<Sqn> {
        Ok(Sqn::new(self.number(column)?)?)
    }

    pub(crate) fn time(&self, column: &str) -> Result<Option<Time>> {
        Ok(self.0.integer(column)?.map(Time))
    }
}

/// The one number that a statement gives, in a column named `n`. No row counts as zero.
pub(crate) fn scalar(rows: &[Row]) -> Result<i64> {
    rows.first().map_or(Ok(0), |row| row.get("n"))
}

pub(crate) fn out_of_range(column: &str) -> Error {
    Error::Damaged(format!("a value of {column} is out of range"))
}
