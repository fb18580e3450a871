//! Keeping a key that was typed in the wrong place out of messages and records.

use std::{borrow::Cow, ops::Range};

/// The shortest run that is taken for a key. It is most of a key, and longer than any IMSI, ICCID
/// or telephone number.
const MIN_KEY_DIGITS: usize = 24;

/// Whether the text holds a run of hex digits that could be a key, or most of one.
pub fn looks_like_key(text: &str) -> bool {
    first_run(text).is_some()
}

/// The text, with each run of hex digits that could be a key replaced by its length.
pub fn redact(text: &str) -> Cow<'_, str> {
    let mut redacted = String::new();
    let mut rest = text;
    while let Some(run) = first_run(rest) {
        let digits = rest[run.clone()].bytes().filter(u8::is_ascii_hexdigit).count();
        redacted += &format!("{}[{digits} hex digits]", &rest[..run.start]);
        rest = &rest[run.end..];
    }
    if redacted.is_empty() { text.into() } else { (redacted + rest).into() }
}

fn first_run(text: &str) -> Option<Range<usize>> {
    let runs = [first_unbroken(text), first_in_groups(text)];
    runs.into_iter().flatten().min_by_key(|run| run.start)
}

/// Finds a whole key written in groups of one length, with one kind of mark between them. Groups of
/// four between colons are an IPv6 address.
fn first_in_groups(text: &str) -> Option<Range<usize>> {
    const WHOLE_KEY_DIGITS: usize = 32;
    let bytes = text.as_bytes();
    let digits_at =
        |at: usize| bytes.iter().skip(at).take_while(|it| it.is_ascii_hexdigit()).count();
    let mut start = 0;
    while start + WHOLE_KEY_DIGITS < bytes.len() {
        let length = digits_at(start);
        let mut end = start + length;
        let separator = bytes
            .get(end)
            .filter(|separator| b" \t:-".contains(separator) && (**separator, length) != (b':', 4));
        let mut digits = length;
        while length > 1
            && WHOLE_KEY_DIGITS.is_multiple_of(length)
            && separator.is_some()
            && bytes.get(end) == separator
            && digits_at(end + 1) == length
        {
            end += 1 + length;
            digits += length;
        }
        if digits >= WHOLE_KEY_DIGITS && digits > length {
            return Some(start..end);
        }
        start += length + 1;
    }
    None
}

fn first_unbroken(text: &str) -> Option<Range<usize>> {
    let mut start = 0;
    for run in text.as_bytes().split(|byte| !byte.is_ascii_hexdigit()) {
        if run.len() >= MIN_KEY_DIGITS {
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

    #[test]
    fn a_key_in_groups_goes_and_an_address_stays() {
        for key in
            ["8f1c6b0d 5e2a47f3 b9c4d7e0 a1362548", &["8f"; 16].join("-"), &["8f"; 16].join(":")]
        {
            assert_eq!(redact(&format!("k={key}.")), "k=[32 hex digits].");
        }
        for text in [
            "2001:1db8:1234:5678:9abc:def0:1234:5678",
            "6f1c6b0d-5e2a-47f3-b9c4-d7e0a1362548",
            "Cab 12 8949020000123456789, in the yard",
            "001010000000001 001010000000002 001010000000003",
        ] {
            assert!(!looks_like_key(text), "{text}");
        }
    }
}
