//! Reading rows of cells once it is known what each column holds.

use crate::{
    Output, Result, SqnBase,
    columns::Columns,
    field::{Field, simplify},
    keys::Vendor,
    record::Interpreter,
    rows::{Row, holds_key},
    unreadable, values,
};

/// What a layout has found out from the start of a file.
#[derive(Default)]
pub(super) struct Shape {
    pub(super) layout: &'static str,
    pub(super) columns: Columns,
    pub(super) header: Option<Row>,
    /// Rows above this line are a title.
    pub(super) first_line: u64,
    pub(super) vendor: Option<Vendor>,
    pub(super) note: Option<&'static str>,
}

pub(super) struct Grid {
    header: Option<Row>,
    first_line: u64,
    interpreter: Interpreter,
    /// With other keys in the row, a missing cell could put one of them in the place of K.
    has_other_keys: bool,
}

impl Grid {
    pub(super) fn new(shape: Shape, sample: &[Row], output: &mut Output) -> Result<Self> {
        let Shape { layout, mut columns, header, first_line, vendor, note } = shape;
        let data = || sample.iter().filter(|row| row.line >= first_line && !row.is_comment());
        let width = sample.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        let mapped = output.options.columns.iter().filter_map(|it| columns.index_of(it.field));
        let ignored = columns.ignored.iter().copied().filter(|_| header.is_some());
        if let Some(at) = mapped.chain(ignored).find(|at| *at >= width) {
            return unreadable(format!(
                "a flag names column {}, and the table has {width}",
                at + 1
            ));
        }
        let mut sqns = data()
            .filter_map(|row| row.cells.get(columns.index_of(Field::Sqn)?))
            .map(values::clean);
        // A lone e could be a spreadsheet's exponent.
        let is_hex = |it: &str| {
            it.bytes().all(|c| c.is_ascii_hexdigit())
                && it.parse::<f64>().is_err()
                && !it.is_empty()
        };
        if columns.sqn_base.or(output.options.sqn_base).is_none() && sqns.any(is_hex) {
            columns.sqn_base = Some(SqnBase::Hex);
            output.note("The SQN column has letters in it, so all of it is read as hex.");
        }
        let is_other_key = |(at, cell)| !columns.is_read(at) && holds_key(cell);
        let has_other_keys = data().any(|row| row.cells.iter().enumerate().any(is_other_key));
        output.report.layout = columns.program.unwrap_or(layout).into();
        note.inspect(|note| output.note(note));
        columns.describe(|_| false, output);
        let interpreter = Interpreter::new(columns, vendor.as_ref(), output)?;
        Ok(Self { header, first_line, interpreter, has_other_keys })
    }

    pub(super) fn emit(&self, row: &Row, output: &mut Output) -> Result<()> {
        let header = self.header.as_ref();
        if row.line < self.first_line || header.is_some_and(|it| it.filled().eq(row.filled())) {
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
        let k = self
            .interpreter
            .columns
            .fields
            .iter()
            .find(is_k)
            .and_then(|(_, at)| row.cells.get(*at));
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
        let cells: Vec<_> = gaps.as_ref().unwrap_or(&row.cells).iter().collect();
        self.interpreter.emit(row.line, &cells, None, output)
    }
}

fn is_header(row: &Row) -> bool {
    let names =
        |wanted: &[Field]| row.filled().filter_map(Field::named).any(|it| wanted.contains(&it));
    names(&[Field::Imsi]) && names(&[Field::K, Field::Eki])
}

/// The error for a table whose columns change. It stops the import, since skipping only that line
/// would misread the rows below.
pub(super) fn columns_change(line: u64) -> Result<()> {
    unreadable(format!(
        "line {line} names other columns than the first header: split the file there"
    ))
}
