//! Finding subscribers in a document of any notation, and reading their members as columns.

use std::collections::HashMap;

use aucd_aka::redact;
use serde_json::{Map, Value};

use crate::{
    Output, Result,
    columns::Columns,
    field::{Field, names_another_key, simplify},
    members::{member, number, scalar, text},
    record::Interpreter,
    rows::holds_key,
    service::{Service, is_of_service},
    unreadable, values,
};

/// How deeply a document's objects and arrays may nest. Open5GS's have 8 levels.
pub(super) const MAX_DEPTH: usize = 32;
const MAX_MEMBERS: usize = 10_000;
const MAX_SHAPES: usize = 64;
/// The most subscribers in the range of one record.
const MAX_RANGE_LENGTH: u64 = 1_000_000;

pub(super) fn too_deep<T>(line: u64) -> Result<T> {
    unreadable(format!("line {line}: the document is nested more than {MAX_DEPTH} deep"))
}

pub(super) struct Records {
    notation: &'static str,
    /// An interpreter for each shape of record, keyed by the paths of the record's members.
    interpreters: HashMap<Vec<String>, Interpreter>,
}

/// A record's plain values, each with its path. An array's items share one.
#[derive(Default)]
struct Cells {
    paths: Vec<String>,
    texts: Vec<String>,
}

impl Records {
    pub(super) fn new(notation: &'static str, output: &mut Output) -> Self {
        output.report.layout = notation.into();
        Self { notation, interpreters: HashMap::new() }
    }

    pub(super) fn read(&mut self, line: u64, document: &Value, output: &mut Output) -> Result<()> {
        let completed = with_chart_range(document);
        self.search(line, completed.as_ref().unwrap_or(document), "", "", output)
    }

    /// `name` is the one under which the value stands among others of its kind.
    fn search(
        &mut self,
        line: u64,
        value: &Value,
        path: &str,
        name: &str,
        output: &mut Output,
    ) -> Result<()> {
        match value {
            Value::Object(object) if is_record(object, name, output) => {
                self.emit(line, value, name, output)
            }
            Value::Object(object) => {
                let is_register = object
                    .values()
                    .all(|it| it.as_object().is_some_and(|it| is_record(it, "", output)));
                object.iter().try_for_each(|(key, inner)| {
                    let name = if is_register || is_imsi(key) { key } else { "" };
                    self.search(line, inner, &join(path, key), name, output)
                })
            }
            Value::Array(items) => {
                items.iter().try_for_each(|item| self.search(line, item, path, "", output))
            }
            Value::String(text) if holds_key(text) && !names_another_key(path) => {
                stray(line, path, "may hold a key", output)
            }
            Value::String(text) if simplify(path).ends_with("optype") && !text.is_empty() => {
                stray(line, path, "says OP or OPc", output)
            }
            _ => Ok(()),
        }
    }

    fn emit(&mut self, line: u64, record: &Value, name: &str, output: &mut Output) -> Result<()> {
        let mut cells = Cells::default();
        cells.flatten(record, "");
        if cells.paths.len() > MAX_MEMBERS {
            return output
                .problem(line, format!("a subscriber has more than {MAX_MEMBERS} members"));
        }
        let has_imsi = cells.paths.iter().any(|path| Field::named(path) == Some(Field::Imsi));
        if let Some(imsi) = [&text(member(record, "id")).unwrap_or_default(), name]
            .into_iter()
            .find(|it| is_imsi(it) && !has_imsi)
        {
            cells.push("imsi", imsi.into());
        } else if !name.is_empty() && !is_imsi(name) {
            cells.push("name", name.into());
        }
        let Some(range) = range(record) else { return self.emit_one(line, record, &cells, output) };
        let (first, last) = match range {
            Some((first, last)) if (first..first + MAX_RANGE_LENGTH).contains(&last) => {
                (first, last)
            }
            _ => {
                return output.problem(
                    line,
                    format!("expected a range of up to {MAX_RANGE_LENGTH} IMSIs of 15 digits"),
                );
            }
        };
        cells.push("imsi", String::new());
        for imsi in first..=last {
            cells.texts.pop();
            cells.texts.push(format!("{imsi:015}"));
            self.emit_one(line, record, &cells, output)?;
        }
        Ok(())
    }

    fn emit_one(
        &mut self,
        line: u64,
        record: &Value,
        cells: &Cells,
        output: &mut Output,
    ) -> Result<()> {
        if !self.interpreters.contains_key(&cells.paths) {
            if self.interpreters.len() == MAX_SHAPES {
                self.interpreters.clear();
            }
            let columns = Columns::named(cells.paths.clone(), false, output.options);
            columns.describe(is_of_service, output);
            if let Some(program) = columns.program {
                output.report.layout = format!("{program}, as {}", self.notation);
            }
            self.interpreters.insert(cells.paths.clone(), Interpreter::new(columns, None, output)?);
        }
        let texts: Vec<_> = cells.texts.iter().map(String::as_str).collect();
        self.interpreters[&cells.paths].emit(line, &texts, Service::of(record), output)
    }
}

fn is_record(object: &Map<String, Value>, name: &str, output: &Output) -> bool {
    let is_mapped = |key: &str| {
        let mut mappings = output.options.columns.iter();
        mappings.any(|it| {
            it.field == Field::Imsi
                && it.column.split('.').next().map(simplify) == Some(simplify(key))
        })
    };
    let is_identity = |(key, value): (&String, &Value)| match simplify(key).as_str() {
        "id" => value.as_str().is_some_and(|id| is_imsi(id) && !id.starts_with(char::is_numeric)),
        "ueidstart" => true,
        _ => {
            Field::named(key) == Some(Field::Imsi) && (value.is_null() || scalar(value).is_some())
                || is_mapped(key)
        }
    };
    is_imsi(name) || object.iter().any(is_identity)
}

fn is_imsi(text: &str) -> bool {
    text.len() >= 14 && values::imsi(text, None).is_ok()
}

/// SD-Core gives a first and a last IMSI. The inner `None` is for ones that are malformed.
fn range(record: &Value) -> Option<Option<(u64, u64)>> {
    let end = |name| text(member(record, name));
    let number = |text: String| text.parse().ok().filter(|_| text.len() == 15);
    Some(number(end("ueId-start")?).zip(end("ueId-end").and_then(number)))
}

/// UERANSIM's Helm charts give a network, a count, and the first MSIN as `initialMSISDN`.
fn with_chart_range(document: &Value) -> Option<Value> {
    let pointer = if document["ues"].is_object() { "/ues" } else { "" };
    let phones = document.pointer(pointer)?;
    let parts = [&phones["initialMSISDN"], &document["mcc"], &document["mnc"]];
    let [msin, mcc, mnc] = parts.map(Value::as_str);
    let first = [mcc?, mnc?, msin?].concat();
    let count = number(&phones["count"]).unwrap_or(1);
    let last = first.parse::<u64>().ok()?.checked_add(count)?.checked_sub(1)?;

    let mut completed = document.clone();
    let phones = completed.pointer_mut(pointer)?.as_object_mut()?;
    phones.remove("initialMSISDN");
    phones.insert("ueId-start".into(), first.into());
    phones.insert("ueId-end".into(), format!("{last:015}").into());
    Some(completed)
}

/// Deals with a value that stands outside any subscriber. It may be meant for all subscribers, or
/// belong to one in a form that is not understood.
fn stray(line: u64, path: &str, doubt: &str, output: &mut Output) -> Result<()> {
    let columns = Columns { headings: vec![path.into()], ..Columns::default() };
    if let Some(number) =
        output.options.ignored_columns.iter().position(|it| !columns.indexes_of(it).is_empty())
    {
        output.used.insert(crate::Flag::Ignored(number));
        return Ok(());
    }
    let path = redact(path).escape_debug().to_string();
    unreadable(format!(
        "line {line}: {path} {doubt}, and no IMSI stands beside it: name the IMSI's member \
         with --column imsi=NAME, or leave this one with --ignore-column {path}"
    ))
}

fn join(path: &str, name: &str) -> String {
    if path.is_empty() { name.into() } else { format!("{path}.{name}") }
}

impl Cells {
    fn flatten(&mut self, value: &Value, path: &str) {
        let is_sqn = || Field::named(path) == Some(Field::Sqn);
        match (scalar(value), value) {
            // A number is in no doubt about its base.
            (Some(Value::Number(_)), _) if is_sqn() => {
                let text = text(value).unwrap_or_default();
                self.push(path, text.parse::<u64>().map_or(text, |number| format!("{number:#x}")));
            }
            (Some(_), _) => self.push(path, text(value).unwrap_or_default()),
            // An SQN that is an object is passed on, for its field to refuse.
            (None, Value::Object(_)) if simplify(path).ends_with("sqn") && is_sqn() => {
                self.push(path, "an object".into())
            }
            (None, Value::Object(object)) => {
                object.iter().for_each(|(name, inner)| self.flatten(inner, &join(path, name)))
            }
            (None, Value::Array(items)) => items.iter().for_each(|item| self.flatten(item, path)),
            (None, _) => self.push(path, String::new()),
        }
    }

    fn push(&mut self, path: &str, text: String) {
        self.paths.push(path.into());
        self.texts.push(text);
    }
}
