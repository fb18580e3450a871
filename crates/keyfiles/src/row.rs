//! One row's cells by field, with all that is wrong with them.

use std::fmt::Display;

use aucd_aka::{Invalid, Named};

use crate::{
    Result,
    columns::Columns,
    field::{Field, PerField, simplify},
    rows::holds_key,
    unreadable, values,
};

pub(crate) struct Reading<'a> {
    pub(crate) columns: &'a Columns,
    cells: &'a [&'a str],
    /// Each field's text, which is empty if the field is absent.
    texts: PerField<&'a str>,
    pub(crate) problems: Vec<String>,
}

impl<'a> Reading<'a> {
    /// Assigns cells to fields. It stops the import where a key could be taken from the wrong
    /// column, since skipping this row would leave the doubt in all the others.
    pub(crate) fn new(line: u64, columns: &'a Columns, cells: &'a [&'a str]) -> Result<Self> {
        let mut texts = [""; Field::ALL.len()];
        for &(field, at) in &columns.fields {
            let text = values::clean(cells.get(at).unwrap_or(&""));
            let first = &mut texts[field as usize];
            let is_list = matches!(
                field,
                Field::Msisdn | Field::Apns | Field::FixedAddresses | Field::Name | Field::State
            );
            if first.is_empty() {
                *first = text;
            } else if !text.is_empty() && !is_list && bare(first) != bare(text) {
                let earlier = columns.index_of(field).unwrap_or(at);
                return unreadable(format!(
                    "line {line}: {} and {} could both be {field}: choose with --column {field}={}",
                    columns.label(earlier),
                    columns.label(at),
                    columns.handle(earlier)
                ));
            }
        }
        let reading = Self { columns, cells, texts, problems: Vec::new() };
        if let Some(at) = (0..cells.len()).find(|at| reading.is_stray_type(*at)) {
            let (label, handle) = (columns.label(at), columns.handle(at));
            return unreadable(format!(
                "line {line}: {label} says OP or OPc, and is not read: give --column op-type={handle}, \
                 or leave it with --ignore-column {handle}"
            ));
        }
        let Some(at) = (0..cells.len()).find(|at| reading.is_stray_key(*at)) else {
            return Ok(reading);
        };
        let is_opc_missing =
            ![Field::Op, Field::Opc, Field::Eopc].iter().any(|it| columns.has(*it));
        let (name, handle) = (
            if columns.is_table { format!("column {}", at + 1) } else { columns.label(at) },
            columns.handle(at),
        );
        unreadable(format!(
            "line {line}: {name} may hold {}, and is not read: say what it is, as in --column opc={handle} \
             or k={handle} or op={handle}, or leave it with --ignore-column {handle}",
            if is_opc_missing { "OPc" } else { "a key" }
        ))
    }

    fn is_stray_type(&self, at: usize) -> bool {
        let cell = self.cells[at].trim();
        ["op", "opc"].iter().any(|kind| cell.eq_ignore_ascii_case(kind))
            && !self.columns.has(Field::OpType)
            && !self.columns.is_read(at)
            && !self.columns.ignored.contains(&at)
    }

    /// Whether an unread column holds what looks like a key. A copy of a key that is read does not
    /// count.
    fn is_stray_key(&self, at: usize) -> bool {
        let Columns { fields, ignored, headings, ignores_nameless, .. } = self.columns;
        let cell = self.cells[at];
        let is_copy = || {
            fields.iter().any(|(field, _)| field.is_key() && bare(self.get(*field)) == bare(cell))
        };
        let is_left = || ignored.contains(&at) || *ignores_nameless && headings.is_empty();
        cell.len() >= 24
            && !self.columns.is_read(at)
            && !is_left()
            && (holds_key(cell) || values::key(values::clean(cell)).is_ok())
            && !is_copy()
    }

    pub(crate) fn get(&self, field: Field) -> &'a str {
        self.texts[field as usize]
    }

    /// The cells of every column that has the field, as they stand.
    pub(crate) fn all(&self, field: Field) -> impl Iterator<Item = &'a str> + use<'a> {
        let cells = self.cells;
        let indexes = self.columns.fields.iter().filter(move |(other, _)| *other == field);
        indexes
            .filter_map(move |(_, at)| cells.get(*at).copied())
            .filter(|it| !values::clean(it).is_empty())
    }

    /// The items of a field that holds a list, in one cell or in several.
    pub(crate) fn list(
        &self,
        field: Field,
        separators: &'a [char],
    ) -> impl Iterator<Item = &'a str> + use<'a> {
        let items = self
            .all(field)
            .flat_map(move |cell| cell.trim().trim_matches(['[', ']']).split(separators));
        items.map(values::clean).filter(|item| !item.is_empty())
    }

    pub(crate) fn optional<T>(
        &mut self,
        field: Field,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Option<T> {
        let text = Some(self.get(field)).filter(|text| !text.is_empty())?;
        parse(text).map_err(|why| self.fail(field, why)).ok()
    }

    pub(crate) fn required<T>(
        &mut self,
        field: Field,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Option<T> {
        if self.get(field).is_empty() {
            self.fail(field, "is empty");
        }
        self.optional(field, parse)
    }

    pub(crate) fn fail(&mut self, field: Field, why: impl Display) {
        self.problems.push(format!("{}: {why}", self.label(field)));
    }

    pub(crate) fn label(&self, field: Field) -> String {
        self.columns.index_of(field).map_or(field.name().into(), |at| self.columns.label(at))
    }
}

type Parsed<T> = std::result::Result<T, Invalid>;

/// The text without what differs between two spellings of one value.
fn bare(text: &str) -> String {
    simplify(text).trim_start_matches("imsi").trim_start_matches("0x").into()
}
