//! Keeping a key that was typed in the wrong place out of messages and records.

use std::{borrow::Cow, ops::Range};

/// Most of a key, and more than any IMSI, ICCID or telephone number has.
const SHORTEST: usize = 24;

/// Whether the text holds a run of hex digits that could be a key, or most of one.
pub fn looks_like_key(text: &str) -> bool {
    first_run(text).is_some()
}

/// The text, with only the length of each such run.
pub fn redact(text: &str) -> Cow<'_, str> {
    let mut redacted = String::new();
    let mut rest = text;
    while let Some(run) = first_run(rest) {
        redacted += &format!("{}[{} hex digits]", &rest[..run.start], run.len());
        rest = &rest[run.end..];
    }
    if redacted.is_empty() { text.into() } else { (redacted + rest).into() }
}

fn first_run(text: &str) -> Option<Range<usize>> {
    let mut start = 0;
    for run in text.as_bytes().split(|octet| !octet.is_ascii_hexdigit()) {
        if run.len() >= SHORTEST {
            return Some(start..start + run.len());
        }
        start += run.len() + 1;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_go_and_numbers_stay() {
        let key = "8F1c6b0d5e2a47f3b9c4d7e0a1362548";
        let text = format!("é {key}, 0x{}; 8949020000123456789012", &key[1..]);
        assert_eq!(redact(&text), "é [32 hex digits], 0x[31 hex digits]; 8949020000123456789012");
    }
}
