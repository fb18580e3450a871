//! The parameters of a statement.

use std::fmt;

use aucd_aka::{Imsi, Sqn};
use aucd_model::Time;

/// A parameter. NULL keeps its type, which Postgres needs.
#[derive(Clone)]
pub(crate) enum Value {
    Integer(Option<i64>),
    Boolean(Option<bool>),
    Text(Option<String>),
    Blob(Option<Vec<u8>>),
    Integers(Vec<i64>),
    Texts(Vec<String>),
}

/// A parameter may be an encrypted key, so none is ever printed.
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

impl From<&[Imsi]> for Value {
    fn from(imsis: &[Imsi]) -> Self {
        Self::Integers(imsis.iter().map(|imsi| imsi.to_key()).collect())
    }
}

impl From<Vec<String>> for Value {
    fn from(texts: Vec<String>) -> Self {
        Self::Texts(texts)
    }
}
