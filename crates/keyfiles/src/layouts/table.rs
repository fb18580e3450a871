//! Tables with a header: sysmocom's, pySim's, an export of PyHSS's `auc`, and home-made ones.

use super::grid::Shape;
use crate::{Options, Result, columns::Columns, field::Field, rows::Row, unreadable, values};

/// The header is above the first row that has a key.
pub(super) fn recognise(
    sample: &[Row],
    in_comment: bool,
    options: &Options,
) -> Result<Option<Shape>> {
    let above = sample.iter().take_while(|row| row.is_comment() || !row.has_key());
    let candidates: Vec<_> =
        above.filter(|row| row.is_comment() == in_comment && !row.has_key()).collect();
    // A title may mention IMSI and Ki too, so the row nearest to the data is tried first.
    for row in candidates.into_iter().rev() {
        let mut header = row.clone();
        if in_comment && header.spaced.is_some() && header.cells.get(0) == Some("#") {
            header.cells = row.cells.iter().skip(1).collect();
        }
        if let Some(shape) = shape(header, sample, options)? {
            return Ok(Some(shape));
        }
    }
    Ok(None)
}

/// The table's shape, or `None` unless the header names an IMSI and a key.
pub(super) fn shape(header: Row, sample: &[Row], options: &Options) -> Result<Option<Shape>> {
    let mut columns =
        Columns::named(header.cells.iter().map(String::from).collect(), true, options);
    let is_there = |field| columns.index_of(field).is_some_and(|at| at < header.cells.len());
    let has_imsi = is_there(Field::Imsi);
    let has_k = is_there(Field::K) || is_there(Field::Eki);
    let not_found = options.columns.iter().find(|it| !it.column.is_empty() && !is_there(it.field));
    if let Some(mapping) =
        not_found.filter(|it| (has_imsi || has_k) && !columns.has(it.field) || has_imsi && has_k)
    {
        return unreadable(format!("--column {}: the header has no such column", mapping.field));
    }
    if !has_imsi || !has_k {
        return Ok(None);
    }

    // Whatever its heading, a column that says OP or OPc is the type.
    let first = sample.iter().find(|row| row.line > header.line && row.has_key());
    let cells = first.into_iter().flat_map(|row| row.cells.iter().map(values::clean).enumerate());
    let mut types =
        cells.filter(|(at, cell)| values::is_op(cell).is_ok() && !columns.ignored.contains(at));
    if let Some((at, _)) = types.next()
        && !columns.has(Field::OpType)
        && options.columns.iter().all(|mapping| mapping.field != Field::OpType)
    {
        columns.fields.retain(|(_, index)| *index != at);
        columns.fields.push((Field::OpType, at));
    }
    let layout = "a table with a header";
    Ok(Some(Shape {
        layout,
        columns,
        first_line: header.line + 1,
        header: Some(header),
        ..Shape::default()
    }))
}
