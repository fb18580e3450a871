//! A software phone's settings, as lines of `name = value`: srsUE's and OAI's.

use std::io::{BufRead, BufReader};

use serde_json::{Map, Value};

use super::records::Records;
use crate::{Output, Result, rows::holds_key, text::Text, unreadable};

/// Takes comments out, line by line. OAI's can span several.
#[derive(Default)]
struct Comments {
    is_open: bool,
}

impl Comments {
    fn strip(&mut self, mut rest: &str) -> String {
        let mut kept = String::new();
        loop {
            if self.is_open {
                let Some((_, after)) = rest.split_once("*/") else { return kept };
                (rest, self.is_open) = (after, false);
            }
            let marks = ["#", "//", "/*"].into_iter().filter_map(|mark| rest.find(mark));
            let (before, comment) = rest.split_at(marks.min().unwrap_or(rest.len()));
            kept += before;
            let Some(inside) = comment.strip_prefix("/*") else { return kept };
            (rest, self.is_open) = (inside, true);
        }
    }
}

/// Splits a line into name and value, without the marks that end a statement.
fn assignment(line: &str) -> Option<(&str, &str)> {
    let (name, value) = line.split_once('=')?;
    let is_name = name.trim().bytes().all(|c| c.is_ascii_alphanumeric() || b"_-.".contains(&c));
    is_name.then(|| (name.trim(), value.trim_matches([' ', '\t', ';', ',', '"'])))
}

pub(super) fn recognise(start: &str) -> bool {
    let mut comments = Comments::default();
    let mut with_keys =
        start.lines().map(|line| comments.strip(line)).filter(|line| holds_key(line)).peekable();
    with_keys.peek().is_some()
        && with_keys.all(|line| assignment(&line).is_some_and(|(name, _)| !name.is_empty()))
}

/// A subscriber's lines end with its section or its block.
pub(super) fn read(text: Text, output: &mut Output) -> Result<()> {
    let mut records = Records::new("settings of the form name = value", output);
    let mut block = Map::new();
    let mut start = 1;
    let mut comments = Comments::default();
    for (line, number) in BufReader::new(text).lines().chain([Ok("}".into())]).zip(1..) {
        let line = comments.strip(&line?);
        if line.trim_start().starts_with(['[', '}']) {
            records.read(start, &std::mem::take(&mut block).into(), output)?;
            start = number;
        } else if let Some((name, value)) = assignment(&line) {
            // A name that stands twice becomes a list, so that no key is lost in silence.
            let value = match block.remove(name) {
                Some(Value::Array(earlier)) => earlier.into_iter().chain([value.into()]).collect(),
                Some(earlier) if earlier != value => [earlier, value.into()].into(),
                _ => value.into(),
            };
            block.insert(name.into(), value);
        }
    }
    if comments.is_open {
        return unreadable("a comment is opened with /* and never closed");
    }
    Ok(())
}
