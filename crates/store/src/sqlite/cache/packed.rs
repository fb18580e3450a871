//! A row's values in one allocation, small enough to hold millions of.
//!
//! Each value is a tag and what the tag calls for. NULLs at the end are left out.

use std::sync::Arc;

use rusqlite::types::{FromSqlResult, ValueRef};

use crate::{
    Result,
    sql::{Cells, out_of_range},
};

/// A lower tag is itself the integer.
const NULL: u8 = 248;
const INT32: u8 = 249;
const INT64: u8 = 250;
/// After these comes a length of one octet.
const SHORT_TEXT: u8 = 251;
const SHORT_BLOB: u8 = 252;
/// And after these one of four.
const TEXT: u8 = 253;
const BLOB: u8 = 254;
/// More than any table has.
const MOST_COLUMNS: usize = 24;

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Packed(Box<[u8]>);

impl Packed {
    /// `scratch` saves each row of a result from growing a buffer of its own.
    pub(super) fn new<'a>(
        values: impl Iterator<Item = ValueRef<'a>>,
        scratch: &mut Vec<u8>,
    ) -> Self {
        scratch.clear();
        let mut end = 0;
        for value in values {
            match value {
                // No table has a real number.
                ValueRef::Null | ValueRef::Real(_) => {
                    scratch.push(NULL);
                    continue;
                }
                ValueRef::Integer(number) => push_integer(number, scratch),
                ValueRef::Text(text) => push_octets(text, [SHORT_TEXT, TEXT], scratch),
                ValueRef::Blob(blob) => push_octets(blob, [SHORT_BLOB, BLOB], scratch),
            }
            end = scratch.len();
        }
        Self(scratch[..end].into())
    }

    pub(super) fn size(&self) -> usize {
        self.0.len()
    }

    /// Draws it into the processor's cache.
    pub(super) fn touch(&self) {
        std::hint::black_box([self.0.first().copied(), self.0.last().copied()]);
    }

    /// It ends with the last value that is not NULL.
    pub(super) fn values(&self) -> impl Iterator<Item = ValueRef<'_>> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || take_value(&mut rest))
    }
}

fn push_integer(number: i64, out: &mut Vec<u8>) {
    if let Ok(small @ ..NULL) = u8::try_from(number) {
        out.push(small);
    } else if let Ok(number) = i32::try_from(number) {
        out.push(INT32);
        out.extend(number.to_le_bytes());
    } else {
        out.push(INT64);
        out.extend(number.to_le_bytes());
    }
}

fn push_octets(octets: &[u8], [short_tag, long_tag]: [u8; 2], out: &mut Vec<u8>) {
    if let Ok(length) = u8::try_from(octets.len()) {
        out.extend([short_tag, length]);
    } else {
        out.push(long_tag);
        // SQLite holds no value of 2 GiB.
        out.extend((octets.len() as u32).to_le_bytes());
    }
    out.extend_from_slice(octets);
}

#[inline]
fn take_value<'a>(rest: &mut &'a [u8]) -> Option<ValueRef<'a>> {
    let tag = *rest.split_off_first()?;
    let length = match tag {
        ..NULL => return Some(ValueRef::Integer(tag.into())),
        NULL => return Some(ValueRef::Null),
        INT32 => return Some(ValueRef::Integer(i32::from_le_bytes(take(rest)?).into())),
        INT64 => return Some(ValueRef::Integer(i64::from_le_bytes(take(rest)?))),
        SHORT_TEXT | SHORT_BLOB => usize::from(*rest.split_off_first()?),
        _ => u32::from_le_bytes(take(rest)?) as usize,
    };
    let octets = rest.split_off(..length)?;
    Some(if matches!(tag, SHORT_TEXT | TEXT) {
        ValueRef::Text(octets)
    } else {
        ValueRef::Blob(octets)
    })
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

/// A row with the names of its columns.
pub(super) struct Named {
    columns: Arc<[String]>,
    packed: Packed,
    /// Where each value starts, so that reading one passes no other.
    starts: [u32; MOST_COLUMNS],
}

impl Named {
    pub(super) fn new(columns: Arc<[String]>, packed: Packed) -> Self {
        let mut starts = [packed.0.len() as u32; MOST_COLUMNS];
        let mut rest = &packed.0[..];
        for start in &mut starts {
            *start -= rest.len() as u32;
            if take_value(&mut rest).is_none() {
                break;
            }
        }
        Self { columns, packed, starts }
    }

    fn read<'a, T>(
        &'a self,
        column: &str,
        convert: impl FnOnce(ValueRef<'a>) -> FromSqlResult<Option<T>>,
    ) -> Result<Option<T>> {
        let place = self.columns.iter().position(|name| name == column);
        let start = place.and_then(|place| self.starts.get(place));
        let value = start.map(|start| {
            take_value(&mut &self.packed.0[*start as usize..]).unwrap_or(ValueRef::Null)
        });
        value.and_then(|value| convert(value).ok()).ok_or_else(|| out_of_range(column))
    }
}

impl Cells for Named {
    fn integer(&self, column: &str) -> Result<Option<i64>> {
        self.read(column, |value| value.as_i64_or_null())
    }

    fn boolean(&self, column: &str) -> Result<Option<bool>> {
        Ok(self.integer(column)?.map(|number| number != 0))
    }

    fn text(&self, column: &str) -> Result<Option<&str>> {
        self.read(column, |value| value.as_str_or_null())
    }

    fn blob(&self, column: &str) -> Result<Option<&[u8]>> {
        self.read(column, |value| value.as_blob_or_null())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_at_every_boundary_come_back() {
        let long = [7; 256];
        let numbers = [0, 247, 248, -1, i32::MAX.into(), 1 << 31, i64::MIN];
        let mut values = Vec::from(numbers.map(ValueRef::Integer));
        values.push(ValueRef::Null);
        for length in [0, 255, 256] {
            values.extend([ValueRef::Text(&long[..length]), ValueRef::Blob(&long[..length])]);
        }
        let packed = Packed::new(values.iter().copied().chain([ValueRef::Null]), &mut Vec::new());
        assert_eq!(packed.values().collect::<Vec<_>>(), values);
    }
}
