//! JSON values laid out for people.

use serde_json::Value;

use super::printable;

/// Rows may come in pages. A column never gets narrower.
pub struct Table {
    columns: Vec<(String, usize)>,
    has_header: bool,
}

impl Table {
    pub fn new<'a>(columns: impl IntoIterator<Item = &'a str>) -> Self {
        let columns = columns.into_iter().map(|name| (name.to_owned(), name.len())).collect();
        Self { columns, has_header: false }
    }

    pub fn lines(&mut self, rows: &[Value]) -> String {
        let cells = |row: &Value| self.columns.iter().map(|(name, _)| cell(&row[name])).collect();
        let mut lines: Vec<Vec<String>> = rows.iter().map(cells).collect();
        if !rows.is_empty() && !std::mem::replace(&mut self.has_header, true) {
            lines.insert(0, self.columns.iter().map(|(name, _)| name.to_uppercase()).collect());
        }
        for (column, (_, width)) in self.columns.iter_mut().enumerate() {
            *width = lines.iter().map(|line| line[column].chars().count()).fold(*width, usize::max);
        }
        let line = |cells: &Vec<String>| {
            let padded =
                cells.iter().zip(&self.columns).map(|(it, (_, width))| format!("{it:width$}  "));
            format!("{}\n", padded.collect::<String>().trim_end())
        };
        lines.iter().map(line).collect()
    }
}

pub fn fields(object: &Value) -> String {
    let fields = || object.as_object().into_iter().flatten();
    let width = fields().map(|(name, _)| name.len()).max().unwrap_or(0);
    let field = |(name, value): (&String, &Value)| match value.as_array().map(Vec::as_slice) {
        Some(rows @ [Value::Object(first), ..]) => {
            Table::new(first.keys().map(String::as_str)).lines(rows)
        }
        _ => format!("{name:width$}  {}\n", cell(value)),
    };
    fields().map(field).collect()
}

fn cell(value: &Value) -> String {
    let text = match value {
        Value::Null => String::new(),
        Value::Bool(it) => if *it { "yes" } else { "no" }.into(),
        Value::Number(it) => it.to_string(),
        Value::String(it) => printable(it),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(","),
        Value::Object(fields) => fields.values().map(cell).collect::<Vec<_>>().join(" "),
    };
    if text.is_empty() { "-".into() } else { text }
}
