//! YAML, as in UERANSIM's files and Helm's values. Every scalar stays text, so that no IMSI or key
//! loses a zero.

use std::{collections::HashMap, io::Read};

use serde_json::{Map, Value};
use yaml_rust2::{
    parser::{Event, Parser},
    scanner::TScalarStyle,
};
use zeroize::Zeroizing;

use super::records::{MAX_DEPTH, Records, too_deep};
use crate::{Error, Output, Result, rows::holds_key, text::Text, unreadable};

/// What anchors may keep and aliases may add together, roughly in bytes.
const MAX_COPIED_BYTES: usize = 64 << 20;
/// The bytes that a value is taken to need beside its text.
const VALUE_OVERHEAD_BYTES: usize = 64;

pub(super) fn recognise(start: &str) -> bool {
    let is_member = |line: &str| {
        let name = line
            .split_once(':')
            .filter(|(_, rest)| rest.is_empty() || rest.starts_with([' ', '\t']));
        name.is_some_and(|(name, _)| !name.contains([' ', ',', ';', '{', '[']))
    };
    let opens = |line: &str| {
        is_member(line) || line.starts_with("- ") || ["---", "-"].contains(&line.trim_end())
    };
    let lines: Vec<_> = start
        .lines()
        .filter(|line| !line.trim().is_empty() && !line.trim().starts_with('#'))
        .collect();
    let is_foreign =
        |line: &&str| holds_key(line) && !opens(line.trim_start()) && !line.starts_with(' ');
    let has_key_as_member = lines.iter().any(|line| holds_key(line) && opens(line.trim_start()));
    let is_structured = has_key_as_member
        || lines.iter().filter(|line| opens(line.trim_start())).count() * 2 > lines.len();
    lines.first().is_some_and(|first| opens(first.trim_start()))
        && is_structured
        && !lines.iter().any(is_foreign)
}

pub(super) fn read(mut text: Text, output: &mut Output) -> Result<()> {
    let mut whole = Zeroizing::new(String::new());
    text.allowance.renew_for_document();
    text.read_to_string(&mut whole)?;
    let mut records = Records::new("YAML", output);
    let mut copied = 0;
    let mut builder = Builder::new(&whole, &mut copied);
    while let Some(document) = builder.document(0)? {
        records.read(builder.start, &document, output)?;
    }
    Ok(())
}

struct Builder<'a> {
    parser: Parser<std::str::Chars<'a>>,
    line: u64,
    /// The line on which the present document starts.
    start: u64,
    anchors: HashMap<usize, Value>,
    copied: &'a mut usize,
}

impl<'a> Builder<'a> {
    fn new(text: &'a str, copied: &'a mut usize) -> Self {
        Self {
            parser: Parser::new_from_str(text),
            line: 1,
            start: 1,
            anchors: HashMap::new(),
            copied,
        }
    }

    fn next(&mut self) -> Result<Event> {
        // The parser's own message could quote a key.
        let malformed = |why: yaml_rust2::ScanError| {
            Error::Unreadable(format!(
                "line {}: this is not YAML; if it is a template, render it first",
                why.marker().line()
            ))
        };
        let (event, marker) = self.parser.next_token().map_err(malformed)?;
        self.line = marker.line() as u64;
        Ok(event)
    }

    fn document(&mut self, depth: usize) -> Result<Option<Value>> {
        loop {
            match self.next()? {
                Event::StreamEnd => return Ok(None),
                Event::DocumentStart => {
                    self.start = self.line;
                    return self.value(depth);
                }
                _ => {}
            }
        }
    }

    /// Reads the next value, or returns `None` at the end of a mapping or a sequence.
    fn value(&mut self, depth: usize) -> Result<Option<Value>> {
        let (value, anchor) = match self.next()? {
            _ if depth > MAX_DEPTH => return too_deep(self.line),
            Event::Scalar(text, style, anchor, _) => (self.scalar(text, style, depth), anchor),
            Event::SequenceStart(anchor, _) => (
                std::iter::from_fn(|| self.value(depth + 1).transpose()).collect::<Result<_>>()?,
                anchor,
            ),
            Event::MappingStart(anchor, _) => (self.mapping(depth)?, anchor),
            Event::Alias(anchor) => {
                let value = self.anchors.get(&anchor).cloned().unwrap_or_default();
                self.charge(&value, depth)?;
                (value, 0)
            }
            _ => return Ok(None),
        };
        if anchor != 0 {
            self.charge(&value, depth)?;
            self.anchors.insert(anchor, value.clone());
        }
        Ok(Some(value))
    }

    fn scalar(&mut self, text: String, style: TScalarStyle, depth: usize) -> Value {
        // Helm's values often hold a whole file as a block of text.
        if style == TScalarStyle::Literal
            && holds_key(&text)
            && let Ok(Some(inner @ Value::Object(_))) =
                Builder::new(&text, self.copied).document(depth + 1)
        {
            return inner;
        }
        match text.as_str() {
            "~" if style == TScalarStyle::Plain => Value::Null,
            "true" if style == TScalarStyle::Plain => true.into(),
            _ => text.into(),
        }
    }

    fn mapping(&mut self, depth: usize) -> Result<Value> {
        let mut members = Map::new();
        let mut inherited = Vec::new();
        while let Some(name) = self.value(depth + 1)? {
            let name = name.as_str().map_or_else(|| name.to_string(), String::from);
            match self.value(depth + 1)?.unwrap_or_default() {
                Value::Array(bases) if name == "<<" => inherited.extend(bases),
                base if name == "<<" => inherited.push(base),
                value
                    if members.get(&name).is_some_and(|earlier| {
                        *earlier != value && holds_key(&value.to_string())
                    }) =>
                {
                    return unreadable(format!(
                        "line {}: a name stands twice, with different keys",
                        self.line
                    ));
                }
                value => drop(members.insert(name, value)),
            }
        }
        for (name, value) in inherited.iter().filter_map(Value::as_object).flatten() {
            members.entry(name).or_insert_with(|| value.clone());
        }
        Ok(members.into())
    }

    /// Counts a copy of `value`, standing at this depth, against the limits.
    fn charge(&mut self, value: &Value, depth: usize) -> Result<()> {
        *self.copied += VALUE_OVERHEAD_BYTES + value.as_str().map_or(0, str::len);
        match value {
            _ if depth > MAX_DEPTH => too_deep(self.line),
            _ if *self.copied > MAX_COPIED_BYTES => {
                unreadable(format!("line {}: the aliases expand to more than 64 MiB", self.line))
            }
            Value::Array(items) => items.iter().try_for_each(|item| self.charge(item, depth + 1)),
            Value::Object(members) => members.iter().try_for_each(|(name, member)| {
                *self.copied += name.len();
                self.charge(member, depth + 1)
            }),
            _ => Ok(()),
        }
    }
}
