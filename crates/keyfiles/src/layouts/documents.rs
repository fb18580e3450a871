//! Cutting a stream of JSON into its objects, whether they stand one after another or in an array.

use std::io::{BufRead, BufReader};

use zeroize::Zeroizing;

use super::records::{MAX_DEPTH, too_deep};
use crate::{Result, rows::holds_key, text::Text, unreadable};

#[derive(Default)]
struct Cutter {
    object: Zeroizing<Vec<u8>>,
    /// The line on which the object starts.
    start: u64,
    /// How many brackets of any kind are open within the object.
    depth: usize,
    /// Arrays that are open around the objects.
    arrays: i64,
    /// The mark that will end the present string.
    quote: Option<u8>,
    is_escaped: bool,
}

/// Lends each object to `each`, with the line on which it starts. What the mongo shells print as
/// `Long('96')` comes as `{"$Long":['96']}`.
pub(super) fn for_each(
    text: Text,
    first_line: u64,
    mut each: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let allowance = text.allowance.clone();
    allowance.renew_for_document();
    let mut reader = BufReader::new(text);
    let mut cutter = Cutter::default();
    let mut octets = Zeroizing::new(Vec::new());
    let mut line = 1;
    // A piece ends with a closing brace, so that an array on one line is streamed too.
    while reader.read_until(b'}', &mut octets)? > 0 {
        for piece in octets.split_inclusive(|octet| *octet == b'\n') {
            if line >= first_line && !cutter.is_prompt(line, piece)? {
                for &octet in piece {
                    if cutter.take(line, octet)? {
                        each(cutter.start, &cutter.object)?;
                        cutter.object.clear();
                        allowance.renew_for_document();
                    }
                }
            }
            line += u64::from(piece.ends_with(b"\n"));
        }
        octets.clear();
    }
    if cutter.depth > 0 || cutter.arrays != 0 {
        let start = cutter.start.max(1);
        return unreadable(format!(
            "the JSON from line {start} on is not closed: is the file whole?"
        ));
    }
    Ok(())
}

impl Cutter {
    /// Whether a piece between the objects is a mongo shell's own line.
    fn is_prompt(&self, line: u64, piece: &[u8]) -> Result<bool> {
        if self.depth > 0 || piece.trim_ascii().first().is_none_or(|first| b"{[],".contains(first))
        {
            return Ok(false);
        }
        let text = String::from_utf8_lossy(piece);
        if text.contains("\"it\" for more") {
            return unreadable(format!(
                "line {line}: the shell has printed only the first subscribers; use mongoexport"
            ));
        }
        Ok(text.contains('>') && !holds_key(&text))
    }

    /// Takes one octet, and returns whether it ends an object.
    fn take(&mut self, line: u64, octet: u8) -> Result<bool> {
        match octet {
            _ if self.quote.is_some() => {
                self.quote = self.quote.filter(|quote| self.is_escaped || octet != *quote);
                self.is_escaped = !self.is_escaped && octet == b'\\';
            }
            b'{' if self.depth == 0 => (self.start, self.depth) = (line, 1),
            b'[' | b']' | b',' | b' ' | b'\t' | b'\n' if self.depth == 0 => {
                self.arrays += i64::from(octet == b'[') - i64::from(octet == b']');
                return Ok(false);
            }
            _ if self.depth == 0 => {
                return unreadable(format!("line {line}: expected a JSON object"));
            }
            b'{' | b'[' | b'(' if self.depth == MAX_DEPTH => return too_deep(line),
            b'{' | b'[' | b'(' => self.depth += 1,
            b'}' | b']' | b')' => self.depth -= 1,
            b'"' | b'\'' => self.quote = Some(octet),
            _ => {}
        }
        match octet {
            b'(' if self.quote.is_none() => self.open_wrapper(),
            b')' if self.quote.is_none() => self.object.extend(b"]}"),
            _ => self.object.push(octet),
        }
        Ok(self.depth == 0)
    }

    fn open_wrapper(&mut self) {
        let is_name = |octet: &&u8| octet.is_ascii_alphanumeric() || b". ".contains(octet);
        let length = self.object.iter().rev().take_while(is_name).count();
        let start = self.object.len() - length;
        self.object.splice(start..start, *b"{\"$");
        self.object.extend(b"\":[");
    }
}
