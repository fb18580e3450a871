//! Workbooks: xlsx, xls and ods. They are read whole, so their size is limited.

use std::io::{Cursor, Read};

use calamine::{Data, Reader, open_workbook_auto_from_rs};

use super::{UNKNOWN, find_grid};
use crate::{Error, Output, Result, rows::Row, unreadable};

const MAX_WORKBOOK_BYTES: u64 = 32 << 20;
const SAMPLE: usize = 500;

pub(super) fn recognise(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"\xd0\xcf\x11\xe0")
}

pub(super) fn read(input: &mut dyn Read, output: &mut Output) -> Result<()> {
    let mut bytes = Vec::new();
    if input.take(MAX_WORKBOOK_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_WORKBOOK_BYTES {
        return unreadable(
            "a workbook may have up to 32 MiB: save this one as CSV, which has no limit",
        );
    }
    let damaged = |_| {
        Error::Unreadable("this is no workbook that can be read: if it is an archive or has a password, unpack it or save it as CSV".into())
    };
    let mut workbook = open_workbook_auto_from_rs(Cursor::new(&bytes[..])).map_err(damaged)?;
    let mut sheets_read = Vec::new();
    for name in workbook.sheet_names() {
        let range = workbook.worksheet_range(&name).map_err(damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        let rows = || {
            let rows = range.rows().zip(u64::from(top) + 1..).map(|(cells, line)| {
                let margin = std::iter::repeat_n(String::new(), left as usize);
                Row { line, cells: margin.chain(cells.iter().map(text)).collect(), spaced: None }
            });
            rows.filter(|row| row.filled().next().is_some())
        };
        let name = name.escape_debug().to_string();
        match find_grid(&rows().take(SAMPLE).collect::<Vec<_>>(), output)? {
            Some(grid) => {
                rows().try_for_each(|row| grid.emit(&row, output))?;
                sheets_read.push(name);
            }
            None if rows().any(|row| row.has_key()) => {
                output.problem(0, format!("the sheet {name} seems to hold keys, but {UNKNOWN}"))?;
            }
            None => {}
        }
    }
    if output.items == 0 && sheets_read.is_empty() {
        return unreadable(UNKNOWN);
    }
    output.report.layout += &format!(", in a workbook (sheet {})", sheets_read.join(", "));
    Ok(())
}

/// A spreadsheet keeps 15 digits of a number. A longer one is shown so that it is refused.
fn text(cell: &Data) -> String {
    match cell {
        Data::Float(number) if number.abs() >= 1e15 => format!("{number:.3E}"),
        other => other.to_string(),
    }
}
