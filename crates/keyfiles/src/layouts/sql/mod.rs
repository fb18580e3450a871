//! Dumps of MySQL and Postgres. Nothing in them is run.

mod dump;
mod joins;
mod tokens;

use std::io::Read;

use encoding_rs::{UTF_16BE, UTF_16LE};
use serde_json::Value;
use zeroize::Zeroizing;

use self::dump::{Dump, Table};
use super::records::Records;
use crate::{
    Output, Result,
    columns::Columns,
    field::{Field, names_another_key},
    rows::holds_key,
    text::encoding,
    unreadable,
};

/// The limit on a dump's size. Its tables refer to each other, so it is read whole.
const MAX_DUMP_BYTES: u64 = 256 << 20;

pub(super) fn recognise(head: &[u8]) -> bool {
    let starts = [
        "insert into ",
        "insert ignore into ",
        "replace into ",
        "create table ",
        "-- mysql dump",
        "-- mariadb dump",
        "-- postgresql database",
    ];
    let Ok(encoding) = encoding(head) else { return false };
    encoding
        .decode(head)
        .0
        .split(['\n', '\r'])
        .map(|line| line.trim_start().to_ascii_lowercase())
        .any(|line| {
            starts.iter().any(|start| line.starts_with(start))
                || line.starts_with("copy ") && line.contains("from stdin")
        })
}

pub(super) fn read(head: &[u8], input: &mut dyn Read, output: &mut Output) -> Result<()> {
    let mut bytes = Zeroizing::new(Vec::new());
    if input.take(MAX_DUMP_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_DUMP_BYTES {
        return unreadable(
            "a SQL dump may have up to 256 MiB: dump only the subscribers' tables, or export them as CSV",
        );
    }
    let encoding = encoding(head)?;
    let is_converted = [UTF_16LE, UTF_16BE].contains(&encoding);
    if is_converted {
        *bytes = encoding.decode(&bytes).0.into_owned().into();
    }
    let dump = Dump::parse(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes), is_converted)?;
    let mut records = Records::new("a SQL dump", output);
    let joins = joins::Joins::new(&dump);
    for table in &dump.tables {
        let columns = Columns::named(table.columns.clone(), false, output.options);
        let is_filled = |field| {
            columns.index_of(field).is_some_and(|at| {
                table.rows.iter().any(|row| row.values.get(at).is_some_and(is_long))
            })
        };
        if !is_filled(Field::K) && !is_filled(Field::Eki) {
            check_holds_no_key(table, &columns)?;
            continue;
        }
        if table.name == "auc_3g" {
            return unreadable("this is a dump of osmo-hlr's database: import the database itself");
        }
        for row in &table.rows {
            match table.record(row) {
                Some(record) => records.read(row.line, &joins.complete(record), output)?,
                None => output.problem(
                    row.line,
                    format!(
                        "a row of {} has not as many values as columns",
                        table.name.escape_debug()
                    ),
                )?,
            }
        }
    }
    Ok(())
}

/// Whether a value is long enough for a card's key, unlike the `key` of a table of settings.
fn is_long(value: &Value) -> bool {
    value.as_str().is_some_and(|text| {
        text == dump::DAMAGED || text.bytes().filter(u8::is_ascii_hexdigit).count() >= 24
    })
}

fn check_holds_no_key(table: &Table, columns: &Columns) -> Result<()> {
    let is_key = |(at, value): &(usize, &Value)| {
        value.as_str().is_some_and(holds_key) && !columns.ignored.contains(at)
    };
    let found = table
        .rows
        .iter()
        .find_map(|row| Some((row.line, row.values.iter().enumerate().find(is_key)?.0)));
    let name = table.name.escape_debug();
    match found {
        Some((line, _)) if table.columns.is_empty() => unreadable(format!(
            "line {line}: the dump does not name the columns of {name}: make it with its CREATE TABLE, or with --complete-insert"
        )),
        Some((line, at)) if columns.has(Field::Imsi) && !names_another_key(&table.name) => {
            let column = columns.handle(at);
            unreadable(format!(
                "line {line}: {column} of {name} may hold a key: say what it is, as in --column k={column}, or \
                 leave it with --ignore-column {column}"
            ))
        }
        _ => Ok(()),
    }
}
