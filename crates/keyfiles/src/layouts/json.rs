//! JSON, and what the mongo shells print.

use serde_json::Value;

use super::{documents, records::Records};
use crate::{Output, Result, rows::holds_key, text::Text};

/// The line on which the JSON starts, below any title.
pub(super) fn recognise(start: &str) -> Option<u64> {
    let mut lines = (1..).zip(start.lines().map(str::trim));
    let opens = |text: &str| {
        text.starts_with('{')
            || text
                .strip_prefix('[')
                .is_some_and(|rest| rest.is_empty() || rest.trim_start().starts_with(['{', ']']))
    };
    lines
        .find(|(_, text)| opens(text) || holds_key(text))
        .filter(|(_, text)| opens(text))
        .map(|(line, _)| line)
}

pub(super) fn read(text: Text, first_line: u64, output: &mut Output) -> Result<()> {
    let mut records = Records::new("JSON", output);
    documents::for_each(text, first_line, |line, bytes| {
        let strict = serde_json::from_slice::<Value>(bytes);
        match strict.or_else(|why| from_shell(&String::from_utf8_lossy(bytes), output).ok_or(why)) {
            Ok(document) => records.read(line, &document, output),
            // The parser's own message could quote a key.
            Err(why) => {
                let cause = format!(
                    "column {}: this is neither JSON nor what mongosh prints",
                    why.column()
                );
                output.problem(line + (why.line() as u64).saturating_sub(1), cause)
            }
        }
    })
}

/// Parses what a mongo shell prints, which has bare names and single quotes.
fn from_shell(text: &str, output: &mut Output) -> Option<Value> {
    let whole = text.replace("[Object]", "null").replace("[Array]", "null");
    if whole.len() != text.len() {
        output.note("mongosh has printed [Object] for deep settings, which get their defaults: mongoexport has them all.");
    }
    json5::from_str(&whole).ok()
}
