//! Rows as CSV, in which text stays text when a spreadsheet opens it.

use std::io::{self, IsTerminal};

use anyhow::Result;
use csv::{QuoteStyle, WriterBuilder};
use serde_json::Value;

use super::{printable, say, write};

pub struct Csv {
    columns: &'static [&'static str],
    is_for_terminal: bool,
}

impl Csv {
    pub fn start(columns: &'static [&'static str]) -> Result<Self> {
        say!("{}", columns.join(","));
        Ok(Self { columns, is_for_terminal: io::stdout().is_terminal() })
    }

    pub fn write(&self, rows: &[Value]) -> Result<()> {
        let mut writer =
            WriterBuilder::new().quote_style(QuoteStyle::Always).from_writer(Vec::new());
        for row in rows {
            let cells = self.columns.iter().map(|column| defused(&text(&row[column])));
            writer.write_record(
                cells.map(|it| if self.is_for_terminal { printable(&it) } else { it }),
            )?;
        }
        write(format_args!("{}", String::from_utf8_lossy(&writer.into_inner()?)))
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(" "),
        other => other.to_string(),
    }
}

/// Puts an apostrophe before whatever could start a formula. A spreadsheet that expects
/// semicolons or tabs starts a cell after those too, and after a line's end.
fn defused(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    let mut is_at_start = true;
    for character in text.chars() {
        if is_at_start && "=+-@＝＋－＠".contains(character) {
            safe.push('\'');
        }
        safe.push(character);
        let is_padding = character.is_whitespace() || character == '"';
        is_at_start = ";\t\r\n".contains(character) || is_at_start && is_padding;
    }
    safe
}
