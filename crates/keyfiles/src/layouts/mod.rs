//! Recognising a layout by its content.

mod assignments;
mod bson;
mod documents;
pub(crate) mod export;
mod grid;
mod headerless;
mod json;
mod osmo_hlr;
mod records;
mod spreadsheet;
mod sql;
mod table;
mod vendor;
mod yaml;

use std::{io::Read, path::Path};

use crate::{
    Output, Result,
    rows::{self, Row, Separator},
    text::Text,
    unreadable,
};

pub(crate) fn read(
    head: &[u8],
    input: &mut dyn Read,
    path: Option<&Path>,
    output: &mut Output,
) -> Result<()> {
    if osmo_hlr::recognise(head) {
        return osmo_hlr::read(path, output);
    }
    if spreadsheet::recognise(head) {
        return spreadsheet::read(input, output);
    }
    if bson::recognise(head) {
        return bson::read(input, output);
    }
    if sql::recognise(head) {
        return sql::read(head, input, output);
    }
    let (text, start) = Text::open(head, input)?;
    if start.trim().is_empty() {
        return unreadable("the file is empty");
    } else if export::recognise(&start) {
        return export::read(text, output);
    } else if vendor::recognise(&start) {
        return vendor::read(text, &start, output);
    } else if yaml::recognise(&start) {
        return yaml::read(text, output);
    } else if assignments::recognise(&start) {
        return assignments::read(text, output);
    } else if let Some(first_line) = json::recognise(&start) {
        return json::read(text, first_line, output);
    }

    let declared = start.lines().next().and_then(|line| match line.trim_matches('"').as_bytes() {
        [word @ .., separator] if word.eq_ignore_ascii_case(b"sep=") => {
            Some(Separator::Character(*separator))
        }
        _ => None,
    });
    for separator in declared.into_iter().chain(Separator::USUAL) {
        let sample = sample(&start, separator)?;
        // Rows with tabs, among rows with spaces, are read as white space.
        let is_whole_row = |row: &Row| row.cells.len() == 1 && row.has_key() && !row.is_comment();
        if separator == Separator::Character(b'\t') && sample.iter().rev().skip(1).any(is_whole_row)
        {
            continue;
        }
        if let Some(grid) = find_grid(&sample, output)? {
            let allowance = text.allowance.clone();
            return rows::for_each(text, separator, Some(&allowance), |row| grid.emit(row, output));
        }
    }
    unreadable(UNKNOWN)
}

const UNKNOWN: &str = "the layout is not recognised: no header row names both an IMSI and a key \
    column. Name them with --column, as in --column imsi=Subscriber --column k=3";

fn sample(start: &str, separator: Separator) -> Result<Vec<Row>> {
    let mut sample = Vec::new();
    rows::for_each(start.as_bytes(), separator, None, |row| {
        sample.push(row.clone());
        Ok(())
    })?;
    Ok(sample)
}

/// A comment that reads like a header describes a layout that is known without it, if any does.
fn find_grid(sample: &[Row], output: &mut Output) -> Result<Option<grid::Grid>> {
    let options = output.options;
    let mut shape = table::recognise(sample, false, options)?
        .or_else(|| headerless::recognise_program(sample, options));
    if shape.is_none() {
        shape = table::recognise(sample, true, options)?
            .or_else(|| headerless::recognise_plain(sample, options));
    }
    shape.map(|shape| grid::Grid::new(shape, sample, output)).transpose()
}
