//! A row's values in one allocation, small enough to hold millions of.
//!
//! Each value is a tag and what the tag calls for. NULLs at the end are left out.

use std::sync::Arc;

use crate::{
    Result,
    sql::{Cells, out_of_range},
};

/// A tag below this one is itself the value: a small integer.
const NULL: u8 = 248;
const INT32: u8 = 249;
const INT64: u8 = 250;
/// The short tags are followed by a length of one octet.
const SHORT_TEXT: u8 = 251;
const SHORT_BLOB: u8 = 252;
/// The long tags are followed by a length of four octets.
const LONG_TEXT: u8 = 253;
const LONG_BLOB: u8 = 254;
/// This is more columns than any table has.
const MAX_COLUMNS: usize = 24;

/// One value of a row. Text is checked to be UTF-8 only when it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sqlite) enum Cell<'a> {
    Null,
    Integer(i64),
    Text(&'a [u8]),
    Blob(&'a [u8]),
}

/// Packs one row after another, in a buffer that they share.
#[derive(Default)]
pub(in crate::sqlite) struct Packer {
    buffer: Vec<u8>,
    /// Where the last value that is not NULL ends.
    end: usize,
}

impl Packer {
    pub(in crate::sqlite) fn push(&mut self, cell: Cell<'_>) {
        let out = &mut self.buffer;
        match cell {
            Cell::Null => return out.push(NULL),
            Cell::Integer(number) => push_integer(number, out),
            Cell::Text(text) => push_octets(text, [SHORT_TEXT, LONG_TEXT], out),
            Cell::Blob(blob) => push_octets(blob, [SHORT_BLOB, LONG_BLOB], out),
        }
        self.end = out.len();
    }

    pub(in crate::sqlite) fn finish(&mut self) -> PackedRow {
        let row = PackedRow(self.buffer[..self.end].into());
        self.buffer.clear();
        self.end = 0;
        row
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(in crate::sqlite) struct PackedRow(Box<[u8]>);

impl PackedRow {
    pub(super) fn size(&self) -> usize {
        self.0.len()
    }

    /// Draws the row into the processor's cache.
    pub(in crate::sqlite) fn prefetch(&self) {
        std::hint::black_box([self.0.first().copied(), self.0.last().copied()]);
    }

    /// The row's values, up to the last that is not NULL.
    pub(in crate::sqlite) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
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
fn take_value<'a>(rest: &mut &'a [u8]) -> Option<Cell<'a>> {
    let tag = *rest.split_off_first()?;
    let length = match tag {
        ..NULL => return Some(Cell::Integer(tag.into())),
        NULL => return Some(Cell::Null),
        INT32 => return Some(Cell::Integer(i32::from_le_bytes(take(rest)?).into())),
        INT64 => return Some(Cell::Integer(i64::from_le_bytes(take(rest)?))),
        SHORT_TEXT | SHORT_BLOB => usize::from(*rest.split_off_first()?),
        _ => u32::from_le_bytes(take(rest)?) as usize,
    };
    let octets = rest.split_off(..length)?;
    Some(if matches!(tag, SHORT_TEXT | LONG_TEXT) {
        Cell::Text(octets)
    } else {
        Cell::Blob(octets)
    })
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

/// A row with the names of its columns.
pub(in crate::sqlite) struct NamedRow {
    columns: Arc<[String]>,
    packed: PackedRow,
    /// Where each value starts, so that reading one need not parse those before it.
    starts: [u32; MAX_COLUMNS],
}

impl NamedRow {
    pub(in crate::sqlite) fn new(columns: Arc<[String]>, packed: PackedRow) -> Self {
        let mut starts = [packed.0.len() as u32; MAX_COLUMNS];
        let mut rest = &packed.0[..];
        for start in &mut starts {
            *start -= rest.len() as u32;
            if take_value(&mut rest).is_none() {
                break;
            }
        }
        Self { columns, packed, starts }
    }

    fn cell(&self, column: &str) -> Result<Cell<'_>> {
        let index = self.columns.iter().position(|name| name == column);
        let start = index.and_then(|index| self.starts.get(index));
        let start = *start.ok_or_else(|| out_of_range(column))? as usize;
        Ok(take_value(&mut &self.packed.0[start..]).unwrap_or(Cell::Null))
    }
}

impl Cells for NamedRow {
    fn integer(&self, column: &str) -> Result<Option<i64>> {
        match self.cell(column)? {
            Cell::Null => Ok(None),
            Cell::Integer(number) => Ok(Some(number)),
            _ => Err(out_of_range(column)),
        }
    }

    fn boolean(&self, column: &str) -> Result<Option<bool>> {
        Ok(self.integer(column)?.map(|number| number != 0))
    }

    fn text(&self, column: &str) -> Result<Option<&str>> {
        match self.cell(column)? {
            Cell::Null => Ok(None),
            Cell::Text(text) => str::from_utf8(text).map(Some).map_err(|_| out_of_range(column)),
            _ => Err(out_of_range(column)),
        }
    }

    fn blob(&self, column: &str) -> Result<Option<&[u8]>> {
        match self.cell(column)? {
            Cell::Null => Ok(None),
            Cell::Blob(blob) => Ok(Some(blob)),
            _ => Err(out_of_range(column)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_at_every_boundary_come_back() {
        let long = [7; 256];
        let numbers = [0, 247, 248, -1, i32::MAX.into(), 1 << 31, i64::MIN];
        let mut values = Vec::from(numbers.map(Cell::Integer));
        values.push(Cell::Null);
        for length in [0, 255, 256] {
            values.extend([Cell::Text(&long[..length]), Cell::Blob(&long[..length])]);
        }
        let mut packer = Packer::default();
        values.iter().chain([&Cell::Null]).for_each(|cell| packer.push(*cell));
        assert_eq!(packer.finish().cells().collect::<Vec<_>>(), values);
    }
}
