//! Reading rows of cells once it is known what each column holds.

use crate::{
    Output, Result, SqnBase,
    field::{Field, simplify},
    record::{Fields, Interpreter, Schema},
    rows::{Row, holds_key},
    unreadable, values,
};

/// What a layout has found out from the start of a file.
#[derive(Default)]
pub(super) struct Plan {
    pub(super) layout: &'static str,
    pub(super) columns: Vec<(Field, usize)>,
    pub(super) header: Option<Row>,
    /// Rows above this line are a title.
    pub(super) first_line: u64,
    pub(super) sqn_base: Option<SqnBase>,
    pub(super) is_from_vendor: bool,
    pub(super) kcv: Option<String>,
    pub(super) note: Option<&'static str>,
}

pub(super) struct Grid {
    plan: Plan,
    interpreter: Interpreter,
    /// With other keys in the row, a missing cell could put one of them in the place of K.
    has_other_keys: bool,
}

impl Grid {
    pub(super) fn new(plan: Plan, sample: &[Row], output: &mut Output) -> Result<Self> {
        let data = || sample.iter().filter(|row| row.line >= plan.first_line && !row.is_comment());
        let label = |at: usize| {
            let heading = plan.header.as_ref().and_then(|header| header.cells.get(at));
            match heading.map(str::trim).filter(|it| !it.is_empty() && it.len() < 32) {
                Some(heading) => format!("column {} ({})", at + 1, heading.escape_debug()),
                None => format!("column {}", at + 1),
            }
        };
        let mut schema =
            Schema::with_labels(plan.columns.iter().map(|(field, at)| (*field, label(*at))));
        (schema.is_from_vendor, schema.kcv) = (plan.is_from_vendor, plan.kcv.clone());
        let sqn_column = plan.columns.iter().find(|(field, _)| *field == Field::Sqn);
        let mut sqns = data().filter_map(|row| row.cells.get(sqn_column?.1)).map(values::clean);
        // A lone e could be a spreadsheet's exponent.
        let is_hex = |it: &str| {
            it.bytes().all(|c| c.is_ascii_hexdigit())
                && it.parse::<f64>().is_err()
                && !it.is_empty()
        };
        let shows_hex = output.options.sqn_base.is_none() && sqns.any(is_hex);
        schema.sqn_base = plan.sqn_base.or(shows_hex.then_some(SqnBase::Hex));
        if shows_hex && plan.sqn_base.is_none() {
            output.note("The SQN column has letters in it, so all of it is read as hex.");
        }

        let is_read = |at| plan.columns.iter().any(|column| column.1 == at);
        let has_other_keys = data()
            .any(|row| row.cells.iter().enumerate().any(|(at, it)| !is_read(at) && holds_key(it)));
        output.report.layout = plan.layout.into();
        plan.note.inspect(|note| output.note(note));
        if let Some(header) = &plan.header {
            let heading = |(at, text): (usize, &str)| {
                let (name, field) =
                    (text.trim().escape_debug(), plan.columns.iter().find(|it| it.1 == at));
                field.map_or_else(
                    || Err(name.to_string()),
                    |(field, _)| Ok(format!("{name} as {field}")),
                )
            };
            let named = header
                .cells
                .iter()
                .enumerate()
                .filter(|(_, it)| (1..32).contains(&it.trim().len()));
            let (read, unread): (Vec<_>, Vec<_>) = named.map(heading).partition(|it| it.is_ok());
            for (what, columns) in [("Columns read", read), ("Columns not read", unread)] {
                let columns: Vec<_> = columns.into_iter().map(|(Ok(it) | Err(it))| it).collect();
                if !columns.is_empty() {
                    output.note(&format!("{what}: {}.", columns.join(", ")));
                }
            }
        }
        Ok(Self { interpreter: Interpreter::new(schema, output)?, plan, has_other_keys })
    }

    pub(super) fn emit(&self, row: &Row, output: &mut Output) -> Result<()> {
        let header = self.plan.header.as_ref();
        if row.line < self.plan.first_line || header.is_some_and(|it| it.filled().eq(row.filled()))
        {
            return Ok(());
        }
        if row
            .cells
            .iter()
            .any(|cell| cell.split_once('\n').is_some_and(|(_, rest)| holds_key(rest)))
        {
            return output
                .problem(row.line, "a quotation mark is left open, and swallows the rows below");
        }
        if row.is_comment() {
            if row.has_key() {
                output.note("Lines that start with # hold keys, and were skipped as comments.");
            }
            return Ok(());
        }
        let has_number =
            |cell: &str| cell.split(|c: char| !c.is_ascii_digit()).any(|run| run.len() >= 6);
        let is_k = |(field, _): &&(Field, usize)| matches!(field, Field::K | Field::Eki);
        let k = self.plan.columns.iter().find(is_k).and_then(|(_, at)| row.cells.get(*at));
        if k.is_none_or(|k| k.len() < 32) && is_header(row) && !row.has_key() {
            if header.is_some_and(|it| it.filled().map(simplify).eq(row.filled().map(simplify))) {
                return Ok(());
            }
            return columns_change(row.line);
        }
        if k.is_none_or(|k| values::clean(k).is_empty() || row.spaced.is_some())
            && !row.cells.iter().any(has_number)
            && !row.has_key()
        {
            output.note("Rows with neither an IMSI nor a key, such as a footer, were skipped.");
            return Ok(());
        }

        let mut gaps = None;
        if let Some(header) = header {
            let (got, named) = (row.cells.len(), header.cells.len());
            let is_short = got < named && (self.has_other_keys || row.spaced.is_some());
            gaps = is_short.then(|| row.with_gaps(header)).flatten();
            let is_short = is_short
                && gaps.is_none()
                && header.cells.iter().skip(got).any(|it| !it.trim().is_empty());
            if is_short || row.cells.iter().skip(named).any(|it| !it.trim().is_empty()) {
                let cause = format!(
                    "the row has {got} cells and the header {named}, so it is unclear which is which"
                );
                return output.problem(row.line, cause);
            }
        }
        let (cells, mut fields) = (gaps.as_ref().unwrap_or(&row.cells), Fields::default());
        for (field, at) in &self.plan.columns {
            fields.set(*field, cells.get(*at).unwrap_or_default());
        }
        self.interpreter.emit(row.line, &fields, output)
    }
}

fn is_header(row: &Row) -> bool {
    let names =
        |wanted: &[Field]| row.filled().filter_map(Field::named).any(|it| wanted.contains(&it));
    names(&[Field::Imsi]) && names(&[Field::K, Field::Eki])
}

/// It stops the import, since skipping only that line would misread the rows below.
pub(super) fn columns_change(line: u64) -> Result<()> {
    unreadable(format!(
        "line {line} names other columns than the first header: split the file there"
    ))
}
