//! Parameters and rows that serve both databases, so that a statement is written once.

use std::{fmt, str::FromStr};

use aucd_aka::{Imsi, Invalid, Sqn};
use sqlx::{Decode, Row as _, Sqlite, Type, sqlite::SqliteRow};
use tokio_postgres::types::FromSql;

use crate::{Error, Result, Time};

/// A parameter. NULL keeps its type, which Postgres needs.
#[derive(Clone)]
pub(crate) enum Value {
    Integer(Option<i64>),
    Boolean(Option<bool>),
    Text(Option<String>),
    Blob(Option<Vec<u8>>),
    Integers(Vec<i64>),
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

macro_rules! values {
    ($($type:ty => $variant:ident, $convert:expr;)+) => {$(
        impl From<Option<$type>> for Value {
            fn from(value: Option<$type>) -> Self {
                Self::$variant(value.map($convert))
            }
        }

        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Some(value).into()
            }
        }
    )+};
}

values! {
    i64 => Integer, |it| it;
    u8 => Integer, i64::from;
    Imsi => Integer, Imsi::to_key;
    Sqn => Integer, |it| it.get() as i64;
    Time => Integer, |it| it.0;
    bool => Boolean, |it| it;
    &str => Text, String::from;
    String => Text, |it| it;
    &[u8] => Blob, Vec::from;
    Vec<u8> => Blob, |it| it;
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { vec![$($crate::sql::Value::from($value)),*] };
}
pub(crate) use params;

impl From<Vec<i64>> for Value {
    fn from(numbers: Vec<i64>) -> Self {
        Self::Integers(numbers)
    }
}

pub(crate) enum Row {
    Sqlite(SqliteRow),
    Postgres(tokio_postgres::Row),
}

impl Row {
    pub(crate) fn get<'r, T>(&'r self, column: &str) -> Result<T>
    where
        T: Decode<'r, Sqlite> + Type<Sqlite> + FromSql<'r>,
    {
        match self {
            Self::Sqlite(row) => Ok(row.try_get(column)?),
            Self::Postgres(row) => row.try_get(column).map_err(|_| out_of_range(column)),
        }
    }

    pub(crate) fn number<T: TryFrom<i64>>(&self, column: &str) -> Result<T> {
        self.get::<i64>(column)?.try_into().map_err(|_| out_of_range(column))
    }

    pub(crate) fn parsed<T: FromStr<Err = Invalid>>(&self, column: &str) -> Result<T> {
        Ok(self.get::<&str>(column)?.parse().map_err(|why: Invalid| why.of(column))?)
    }

    pub(crate) fn optional<T: FromStr<Err = Invalid>>(&self, column: &str) -> Result<Option<T>> {
        self.get::<Option<&str>>(column)?.map(|_| self.parsed(column)).transpose()
    }

    pub(crate) fn imsi(&self) -> Result<Imsi> {
        Imsi::from_key(self.get("imsi")?).ok_or_else(|| out_of_range("imsi"))
    }

    pub(crate) fn sqn(&self, column: &str) -> Result<Sqn> {
        Ok(Sqn::new(self.number(column)?)?)
    }

    pub(crate) fn time(&self, column: &str) -> Result<Option<Time>> {
        Ok(self.get::<Option<i64>>(column)?.map(Time))
    }
}

pub(crate) fn out_of_range(column: &str) -> Error {
    Error::Damaged(format!("a value of {column} is out of range"))
}
