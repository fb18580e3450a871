//! Which columns hold which fields, for a table's header and a document's members alike.

use aucd_aka::{Named, redact};

use crate::{
    Flag, Options, Output, Result, SqnBase,
    field::{Field, bears_on_service, names_another_key, simplify},
    unreadable,
};

/// What a layout knows about its cells.
#[derive(Default)]
pub(crate) struct Columns {
    /// The headings, by column index. A table without a header has none.
    pub(crate) headings: Vec<String>,
    /// Whether a column goes by its number, and not by its heading alone.
    pub(crate) is_table: bool,
    /// Each field with the index of its column. A field may be in several columns.
    pub(crate) fields: Vec<(Field, usize)>,
    /// The indexes of the columns that stay unread even if they hold a key.
    pub(crate) ignored: Vec<usize>,
    /// Whether the user has chosen to do without a key that a nameless column may hold.
    pub(crate) ignores_nameless: bool,
    pub(crate) sqn_base: Option<SqnBase>,
    /// Of OP and OPc, the one that the file's program uses where a row has both.
    pub(crate) preferred: Option<Field>,
    /// The program that wrote the file, if the headings show it.
    pub(crate) program: Option<&'static str>,
}

impl Columns {
    /// The columns of a layout that has them at fixed indexes.
    pub(crate) fn at_indexes(fields: Vec<(Field, usize)>, options: &Options) -> Self {
        let ignored = options.ignored_columns.iter().filter_map(|column| number(column)).collect();
        let ignores_nameless =
            options.columns.iter().any(|it| it.field.is_key() && it.column.is_empty());
        let mut columns =
            Self { is_table: true, fields, ignored, ignores_nameless, ..Self::default() };
        columns.fields.retain(|(_, at)| !columns.ignored.contains(at));
        columns
    }

    /// Recognises columns by their headings, and then applies what the user has said of them.
    pub(crate) fn named(headings: Vec<String>, is_table: bool, options: &Options) -> Self {
        let fields = headings
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((Field::named(it)?, at)))
            .collect();
        let mut columns = Self { headings, is_table, fields, ..Self::default() };
        columns.ignored =
            options.ignored_columns.iter().flat_map(|it| columns.indexes_of(it)).collect();
        columns.fields.retain(|(_, at)| !columns.ignored.contains(at));
        for mapping in &options.columns {
            let indexes = columns.indexes_of(&mapping.column);
            let displaced = columns
                .fields
                .extract_if(.., |(field, at)| *field == mapping.field || indexes.contains(at));
            columns.ignored.extend(displaced.map(|(_, at)| at));
            columns.fields.extend(indexes.iter().map(|at| (mapping.field, *at)));
            if mapping.column.is_empty() && mapping.field.is_key() {
                let may_be_meant = |at: &usize| simplify(&columns.headings[*at]).contains("op");
                columns.ignored.extend((0..columns.headings.len()).filter(may_be_meant));
            }
        }
        columns.ignored.extend(
            (0..columns.headings.len()).filter(|at| names_another_key(&columns.headings[*at])),
        );
        columns.recognise_program();
        columns
    }

    /// The indexes of the columns that the user means by a heading, the end of a path, or in a
    /// table a number.
    pub(crate) fn indexes_of(&self, column: &str) -> Vec<usize> {
        let wanted = simplify(column);
        let find = |part: fn(&str) -> &str| -> Vec<_> {
            let is_it =
                |at: &usize| !wanted.is_empty() && simplify(part(&self.headings[*at])) == wanted;
            (0..self.headings.len()).filter(is_it).collect()
        };
        let found = [find(|whole| whole), find(|path| path.rsplit('.').next().unwrap_or(path))];
        let by_number = || number(column).filter(|_| self.is_table).into_iter().collect();
        found.into_iter().find(|indexes| !indexes.is_empty()).unwrap_or_else(by_number)
    }

    fn recognise_program(&mut self) {
        let names: Vec<_> = self.headings.iter().map(|heading| simplify(heading)).collect();
        let has = |wanted: &str| names.iter().any(|name| name.ends_with(wanted));
        let sqn = self.index_of(Field::Sqn).and_then(|at| names.get(at)).map_or("", String::as_str);
        self.sqn_base = SqnBase::ALL.iter().copied().find(|base| sqn.ends_with(base.name()));
        if has("aucid") {
            self.program = Some("PyHSS's table auc");
            self.sqn_base = Some(SqnBase::Dec);
        } else if has("securityk") {
            self.program = Some("an Open5GS export");
            self.preferred = Some(Field::Opc);
            // In a document this program's SQN is a number, and one that was typed in as text is in
            // no known base.
            self.sqn_base = self.is_table.then_some(SqnBase::Dec);
        } else if has("encpermanentkey") || has("permanentkeyvalue") {
            self.program = Some("subscribers of free5GC or OAI");
            self.preferred = Some(Field::Opc);
            self.sqn_base = Some(SqnBase::Hex);
        } else if !self.is_table && sqn.starts_with("sequencenumber") {
            self.sqn_base = Some(SqnBase::Hex);
        }
    }

    pub(crate) fn index_of(&self, field: Field) -> Option<usize> {
        self.fields.iter().find(|(other, _)| *other == field).map(|(_, at)| *at)
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        self.index_of(field).is_some()
    }

    pub(crate) fn is_read(&self, at: usize) -> bool {
        self.fields.iter().any(|(_, index)| *index == at)
    }

    /// A column's heading, which is empty if it has none that can be shown.
    pub(crate) fn heading(&self, at: usize) -> String {
        let heading = self.headings.get(at).map(|it| it.trim()).filter(|it| it.len() < 100);
        redact(heading.unwrap_or_default()).escape_debug().to_string()
    }

    /// How a message names a column.
    pub(crate) fn label(&self, at: usize) -> String {
        match self.heading(at) {
            heading if !self.is_table => heading,
            heading if heading.is_empty() => format!("column {}", at + 1),
            heading => format!("column {} ({heading})", at + 1),
        }
    }

    /// How a flag of the command line names a column.
    pub(crate) fn handle(&self, at: usize) -> String {
        if self.is_table { (at + 1).to_string() } else { self.heading(at) }
    }

    pub(crate) fn check_is_clear(&self, options: &Options) -> Result<()> {
        let is_mapped = options.columns.iter().any(|mapping| mapping.field == Field::Opc);
        let is_either =
            |at: &usize| ["opopc", "oporopc"].contains(&simplify(&self.heading(*at)).as_str());
        match self.index_of(Field::Opc).filter(is_either) {
            Some(at) if !self.has(Field::OpType) && !is_mapped => {
                let (label, at) = (self.label(at), self.handle(at));
                unreadable(format!(
                    "{label} could be OP or OPc: give --column op={at} or --column opc={at}"
                ))
            }
            _ => Ok(()),
        }
    }

    /// Says what is read and what is not. `is_read_otherwise` is for what goes into plans.
    pub(crate) fn describe(&self, is_read_otherwise: impl Fn(&str) -> bool, output: &mut Output) {
        for (number, mapping) in output.options.columns.iter().enumerate() {
            if mapping.column.is_empty() || self.has(mapping.field) {
                output.used.insert(Flag::Column(number));
            }
        }
        for (number, column) in output.options.ignored_columns.iter().enumerate() {
            if !self.indexes_of(column).is_empty() {
                output.used.insert(Flag::Ignored(number));
            }
        }
        for at in 0..self.headings.len() {
            let heading = self.heading(at);
            match self.fields.iter().find(|(_, index)| *index == at) {
                _ if heading.is_empty() => {}
                Some((field, _)) => output.list("Columns read", format!("{heading} as {field}")),
                None if is_read_otherwise(&heading) => {}
                None if bears_on_service(&heading) => {
                    output.list("Columns not read, though they bear on service, which then follows the plan", heading);
                }
                None => output.list("Columns not read", heading),
            }
        }
    }
}

/// Parses a column's number, which counts from 1.
pub(crate) fn number(column: &str) -> Option<usize> {
    column.trim().parse::<usize>().ok()?.checked_sub(1)
}
