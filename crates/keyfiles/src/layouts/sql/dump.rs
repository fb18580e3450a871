//! The tables and rows of a dump. It is read as octets, since a binary key stands there raw.

use serde_json::Value;

use super::tokens::{self, Dialect, Kind, Token};
use crate::{Result, rows::holds_key, unreadable};

/// The limit on one statement. Those of mysqldump have 1 MiB.
const MAX_STATEMENT_BYTES: usize = 16 << 20;
/// The limit on early tries at parsing one statement. The longest that has no `COPY` inside it
/// takes under 24.
const MAX_EARLY_TRIES: u32 = 32;
const MAX_TABLES: usize = 1000;
/// The text that replaces a binary value which cannot be trusted. No field accepts it.
pub(super) const DAMAGED: &str = "binary octets that a conversion has changed";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Type {
    Integer,
    Binary,
    Other,
}

pub(super) struct Row {
    pub(super) line: u64,
    pub(super) values: Vec<Value>,
}

/// The rows that have the same columns.
pub(super) struct Table {
    pub(super) name: String,
    pub(super) columns: Vec<String>,
    types: Vec<Type>,
    pub(super) rows: Vec<Row>,
    is_closed: bool,
}

impl Table {
    /// The columns' types. The iterator never ends, so it covers a row that has too many values.
    fn types(&self) -> impl Iterator<Item = Type> {
        self.types.iter().copied().chain(std::iter::repeat(Type::Other))
    }

    pub(super) fn record(&self, row: &Row) -> Option<Value> {
        let members = self.columns.iter().cloned().zip(row.values.iter().cloned());
        (row.values.len() == self.columns.len()).then(|| members.collect())
    }
}

pub(super) struct Dump {
    pub(super) tables: Vec<Table>,
    /// Whether the file has been through another encoding.
    is_converted: bool,
    /// The table whose rows follow as lines.
    copying: Option<usize>,
}

impl Dump {
    pub(super) fn parse(bytes: &[u8], is_converted: bool) -> Result<Self> {
        let has =
            |mark: &str| bytes.windows(mark.len()).take(1 << 16).any(|it| it == mark.as_bytes());
        let is_postgres = !has("`")
            && ["PostgreSQL", "COPY ", "public.", "PRAGMA", "TABLE \"", "INTO \""]
                .into_iter()
                .any(has);
        let dialect = if is_postgres { Dialect::Postgres } else { Dialect::MySql };
        let mut dump = Self { tables: Vec::new(), is_converted, copying: None };
        let mut pending = Vec::new();
        let mut start = 1;
        // A failed try doubles the length at which the next is made, which keeps this linear.
        let mut next_try = 0;
        let mut tries = 0;
        let mut lines = bytes.split_inclusive(|octet| *octet == b'\n').zip(1..).peekable();
        while let Some((octets, line)) = lines.next() {
            if pending.is_empty() {
                start = line;
                if dump.copying.is_some() || octets.starts_with(b"\\") {
                    dump.copy_line(line, octets.strip_suffix(b"\n").unwrap_or(octets));
                    continue;
                }
            }
            pending.extend_from_slice(octets);
            if pending.len() > MAX_STATEMENT_BYTES {
                return unreadable(format!(
                    "line {start}: a statement is longer than 16 MiB: is a quotation mark left open?"
                ));
            }
            let end = octets.trim_ascii_end();
            // The lines after this one are no SQL, so the try cannot wait.
            let may_copy = end.ends_with(b"FROM stdin;") && tries < MAX_EARLY_TRIES;
            if may_copy
                || end.ends_with(b";") && pending.len() >= next_try
                || lines.peek().is_none()
            {
                tries += 1;
                next_try = pending.len() * 2;
                if let Some(tokens) = tokens::split(&pending, dialect, start)
                    && dump.take_statements(&tokens, lines.peek().is_none())?
                {
                    pending.clear();
                    next_try = 0;
                    tries = 0;
                }
            }
        }
        if !pending.is_empty() || dump.copying.is_some() {
            return unreadable(format!(
                "the statement from line {start} on is not closed: is the file whole?"
            ));
        }
        Ok(dump)
    }

    /// Takes the statements in `tokens`. Returns false if the last has not ended, as where a
    /// comment ends in a semicolon.
    fn take_statements(&mut self, tokens: &[Token], is_last: bool) -> Result<bool> {
        let is_end = |token: &Token| token.is_mark(b';') || is_last && token.is_mark(b')');
        if !tokens.last().is_none_or(is_end) {
            return Ok(false);
        }
        for statement in tokens.split(|it| it.is_mark(b';')).filter(|it| !it.is_empty()) {
            self.take_statement(statement)?;
        }
        Ok(true)
    }

    fn take_statement(&mut self, statement: &[Token]) -> Result<()> {
        let Kind::Word(verb) = &statement[0].kind else { return Ok(()) };
        let verb = verb.to_ascii_uppercase();
        if self.needs_running(&verb, statement) {
            return unreadable(format!(
                "line {}: only a database can tell what this {verb} does; run the script, and dump the result",
                statement[0].line,
            ));
        }
        let head = statement.iter().position(|it| it.is_mark(b'(') || it.is("VALUES"));
        let (head, rest) = statement.split_at(head.unwrap_or(statement.len()));
        let name = head.iter().rev().find_map(Token::name).unwrap_or_default();
        let mut lists = lists(rest).into_iter();
        let names = |list: Option<Vec<&[Token]>>| {
            list.iter().flatten().filter_map(|it| it.first()?.name()).collect()
        };
        match verb.as_str() {
            "CREATE" if head.iter().any(|it| it.is("TABLE")) => {
                self.create(name, &lists.next().unwrap_or_default())?
            }
            "COPY" => self.copying = Some(self.table(name, names(lists.next()))?),
            "INSERT" | "REPLACE" => {
                let has_names = rest.first().is_some_and(|it| it.is_mark(b'('));
                let table =
                    self.table(name, if has_names { names(lists.next()) } else { Vec::new() })?;
                for list in lists {
                    let types = self.tables[table].types();
                    let values =
                        list.iter().zip(types).map(|(tokens, of)| self.value(tokens, of)).collect();
                    let first =
                        list.iter().find_map(|tokens| tokens.first()).unwrap_or(&statement[0]);
                    self.tables[table].rows.push(Row { line: first.line, values });
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether the statement changes keys or rows in a way that cannot be read off it.
    fn needs_running(&self, verb: &str, statement: &[Token]) -> bool {
        let has_key =
            || statement.iter().any(|it| holds_key(&String::from_utf8_lossy(it.octets())));
        let is_filled = |name| self.tables.iter().any(|it| it.name == name && !it.rows.is_empty());
        match verb {
            "UPDATE" | "DELETE" | "TRUNCATE" => {
                has_key() || statement.iter().filter_map(Token::name).any(is_filled)
            }
            "INSERT" | "REPLACE" => {
                !statement.iter().any(|it| it.is("VALUES") || it.is("VALUE")) && has_key()
            }
            _ => false,
        }
    }

    fn create(&mut self, name: String, definitions: &[&[Token]]) -> Result<()> {
        let column = |definition: &&[Token]| {
            let [first, second, ..] = definition else { return None };
            let type_name = second.name().unwrap_or_default().to_ascii_lowercase();
            let of = match () {
                () if type_name.contains("binary") || type_name.contains("blob") => Type::Binary,
                () if type_name.contains("int") => Type::Integer,
                () => Type::Other,
            };
            // Unquoted, Cassandra's `key text` is a column, and MySQL's `KEY name (..)` an index.
            let is_index = first.is("KEY")
                && !["text", "bytea", "character", "varchar"].contains(&&*type_name)
                && of != Type::Binary;
            let constraints =
                ["PRIMARY", "UNIQUE", "CONSTRAINT", "FOREIGN", "INDEX", "CHECK", "FULLTEXT"];
            let is_constraint = constraints.iter().any(|keyword| first.is(keyword));
            Some((first.name().filter(|_| !is_index && !is_constraint)?, of))
        };
        let (columns, types) = definitions.iter().filter_map(column).unzip();
        // A dump of several databases can have one name twice. What follows is the newer one's.
        self.tables.iter_mut().filter(|old| old.name == name).for_each(|old| old.is_closed = true);
        self.add(Table { name, columns, types, rows: Vec::new(), is_closed: false }).map(drop)
    }

    /// The index of the table with this name and these columns. With no columns, it is the table as
    /// it was created.
    fn table(&mut self, name: String, columns: Vec<String>) -> Result<usize> {
        let mut same = self
            .tables
            .iter()
            .enumerate()
            .filter(|(_, table)| table.name == name && !table.is_closed);
        let created = same.clone().next().map(|(_, table)| table);
        if let Some((index, _)) =
            same.find(|(_, table)| columns.is_empty() || table.columns == columns)
        {
            return Ok(index);
        }
        let type_of = |column: &String| {
            let table = created?;
            Some(table.types[table.columns.iter().position(|it| it.eq_ignore_ascii_case(column))?])
        };
        let types = columns.iter().map(|column| type_of(column).unwrap_or(Type::Other)).collect();
        self.add(Table { name, columns, types, rows: Vec::new(), is_closed: false })
    }

    fn add(&mut self, table: Table) -> Result<usize> {
        if self.tables.len() == MAX_TABLES {
            return unreadable(format!("a SQL dump may have up to {MAX_TABLES} tables"));
        }
        self.tables.push(table);
        Ok(self.tables.len() - 1)
    }

    fn copy_line(&mut self, line: u64, octets: &[u8]) {
        let Some(table) = self.copying else { return };
        let text = String::from_utf8_lossy(octets);
        if text.trim_end() == "\\." {
            self.copying = None;
            return;
        }
        let table = &mut self.tables[table];
        let value = |(cell, of): (&str, Type)| match cell {
            "\\N" => Value::Null,
            _ => plain(cell.replace("\\t", " ").replace("\\n", " ").replace("\\\\", "\\"), of),
        };
        let values =
            text.trim_end_matches('\r').split('\t').zip(table.types()).map(value).collect();
        table.rows.push(Row { line, values });
    }

    /// The value of a literal, without any cast, and without `_binary` or `UNHEX`.
    fn value(&self, tokens: &[Token], of: Type) -> Value {
        let has_word = |wanted| tokens.iter().any(|token| token.is(wanted));
        let is_raw = (of == Type::Binary || has_word("_binary")) && !has_word("unhex");
        let literal = |token: &Token| match &token.kind {
            // A short hex literal is a number, such as an SQN, and has to show its base.
            Kind::Hex(digits) if (1..32).contains(&digits.len()) => {
                Some(format!("0x{digits}").into())
            }
            Kind::Hex(digits) => Some(digits.as_str().into()),
            Kind::Number(digits) => Some(plain(digits.clone(), Type::Integer)),
            Kind::Text(octets) => Some(match str::from_utf8(octets) {
                Ok(text) if !is_raw || text.is_ascii() && holds_key(text) => plain(text.into(), of),
                _ if is_raw => self.raw(octets).into(),
                _ => plain(octets.iter().copied().map(char::from).collect(), of),
            }),
            _ => (token.is("TRUE") || token.is("FALSE")).then(|| token.is("TRUE").into()),
        };
        let mut literals = tokens.iter().filter_map(literal);
        match (literals.next(), literals.next()) {
            (Some(_), Some(_)) if !has_word("decode") => "an expression".into(),
            (first, _) => first.unwrap_or_default(),
        }
    }

    /// A binary value as text. A change of encoding spoils one: it leaves another length, or
    /// question marks for all that is not ASCII.
    fn raw(&self, octets: &[u8]) -> String {
        let is_changed =
            self.is_converted || octets.len() != 16 || octets.is_ascii() && octets.contains(&b'?');
        if is_changed && !octets.is_empty() { DAMAGED.into() } else { hex::encode(octets) }
    }
}

/// A number keeps its leading zeros in the text of an IMSI, and is a number elsewhere.
fn plain(text: String, of: Type) -> Value {
    let is_imsi = text.len() == 15 && text.starts_with('0');
    match text.parse::<u64>() {
        Ok(number) if of == Type::Integer && !is_imsi => number.into(),
        _ => text.strip_prefix("\\x").unwrap_or(&text).into(),
    }
}

/// The lists in parentheses, each cut at its own commas. They end where `ON CONFLICT` begins.
fn lists(tokens: &[Token]) -> Vec<Vec<&[Token]>> {
    let mut lists = Vec::new();
    let mut list = Vec::new();
    let mut depth = 0_usize;
    let mut start = 0;
    for (at, token) in tokens.iter().enumerate() {
        match (&token.kind, depth) {
            (_, 0) if token.is("ON") => break,
            (Kind::Mark(b'('), 0) => (depth, start) = (1, at + 1),
            (Kind::Mark(b'('), _) => depth += 1,
            (Kind::Mark(b','), 1) => list.push(&tokens[std::mem::replace(&mut start, at + 1)..at]),
            (Kind::Mark(b')'), 1) => {
                list.push(&tokens[start..at]);
                lists.push(std::mem::take(&mut list));
                depth = 0;
            }
            (Kind::Mark(b')'), _) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    lists
}
