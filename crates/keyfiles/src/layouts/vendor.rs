//! A card vendor's output file: a header of names and values, then `var_out:` and the rows.

use super::{
    grid::{Grid, columns_change},
    sample, table,
};
use crate::{
    Output, Result,
    field::{Field, simplify},
    keys::Vendor,
    rows::{self, Row, Separator},
    text::Text,
    unreadable,
};

pub(super) fn recognise(start: &str) -> bool {
    value_of(start, &["varout"]).is_some()
}

pub(super) fn read(text: Text, start: &str, output: &mut Output) -> Result<()> {
    let (line, columns) = value_of(start, &["varout"]).unwrap_or_default();
    let cells = columns.split('/').map(str::trim).filter(|name| !name.is_empty()).collect();
    let header = Row { line, cells, spaced: None };
    let is_usable = |separator: &Separator| {
        let rows = sample(start, *separator).unwrap_or_default();
        rows.iter().any(|row| row.line > line && row.filled().count() == header.cells.len())
    };
    let separator = Separator::USUAL.into_iter().find(is_usable).unwrap_or(Separator::Spaces);
    let sample = sample(start, separator)?;
    let Some(mut shape) = table::shape(header, &sample, output.options)? else {
        return unreadable("var_out names no IMSI or no key column: name them with --column");
    };
    shape.layout = "a vendor's output file";
    let kcv =
        value_of(start, &["kcv", "keycheckvalue", "transportkeykcv", "transportkeycheckvalue"]);
    shape.vendor = Some(Vendor {
        kcv: kcv.map(|(_, value)| value.into()).filter(|it: &String| !it.is_empty()),
    });

    let algorithm = value_of(start, &["algorithm", "algo"]).map(|(_, name)| simplify(name));
    let is_other = algorithm.is_some_and(|name| !name.is_empty() && !name.contains("mil"));
    if is_other && output.options.algorithm.is_none() {
        return unreadable(
            "the header names an algorithm that is not Milenage: give --algorithm. aucd has no COMP128",
        );
    }

    let transport = &output.options.transport;
    let label = value_of(start, &["transportkey", "transportkeyindex", "transportkeylabel"]);
    let names_key =
        label.is_some_and(|(_, label)| !crate::values::clean(label).trim_matches('0').is_empty());
    let is_marked = shape.columns.has(Field::Eki);
    if names_key && !is_marked && transport.key.is_none() && transport.encrypted.is_none() {
        return unreadable(
            "the header names a transport key, so KI is probably encrypted: give --transport-key, \
             or --encrypted none if it is not",
        );
    }

    let (grid, allowance) = (Grid::new(shape, &sample, output)?, text.allowance.clone());
    rows::for_each(text, separator, Some(&allowance), |row| match row.filled().next() {
        Some(cell) if cell.starts_with('*') => Ok(()),
        Some(cell)
            if row.line > line
                && cell.get(..3).is_some_and(|it| it.eq_ignore_ascii_case("var")) =>
        {
            let again = simplify(row.cells.as_slice());
            match again.strip_prefix("varout") {
                Some(again) if again != simplify(columns) => columns_change(row.line),
                Some(_) => Ok(()),
                None => grid.emit(row, output),
            }
        }
        _ => grid.emit(row, output),
    })?;
    match value_of(start, &["quantity"])
        .and_then(|(line, value)| Some((line, value.parse::<u64>().ok()?)))
    {
        Some((line, quantity)) if quantity != output.items => {
            let cause = format!(
                "Quantity is {quantity}, but the file has {} rows: is it whole?",
                output.items
            );
            output.problem(line, cause)
        }
        _ => Ok(()),
    }
}

/// The line and the value of the first `name: value` with one of these names.
fn value_of<'a>(start: &'a str, names: &[&str]) -> Option<(u64, &'a str)> {
    (1..).zip(start.lines()).find_map(|(line, text)| {
        let (name, value) = text.split_once(':')?;
        names
            .contains(&&*simplify(name))
            .then(|| (line, value.trim_matches([' ', '\t', ',', ';', '"'])))
    })
}
