//! Cutting a stream of JSON into its objects, whether they stand one after another or in an array.

use std::io::{BufReader, Read};

use zeroize::Zeroizing;

use crate::{Result, text::Text, unreadable};

/// Lends each object to `each`, with the line on which it starts. The wrappers that the mongo
/// shell prints, as in `NumberLong(96)`, are taken off.
pub(super) fn for_each(
    text: Text,
    first_line: u64,
    mut each: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let allowance = text.allowance.clone();
    let mut object = Zeroizing::new(Vec::<u8>::new());
    let (mut line, mut start, mut depth, mut arrays) = (1, 1, 0_u32, 0_i64);
    let (mut in_string, mut is_escaped) = (false, false);
    for octet in BufReader::new(text).bytes() {
        let octet = octet?;
        line += u64::from(octet == b'\n');
        match octet {
            _ if line < first_line => continue,
            _ if in_string => {
                (in_string, is_escaped) =
                    (is_escaped || octet != b'"', !is_escaped && octet == b'\\')
            }
            b'{' if depth == 0 => (start, depth) = (line, 1),
            b'[' | b']' | b',' | b' ' | b'\t' | b'\n' if depth == 0 => {
                arrays += i64::from(octet == b'[') - i64::from(octet == b']');
                continue;
            }
            _ if depth == 0 => return unreadable(format!("line {line}: expected a JSON object")),
            b'{' => depth += 1,
            b'}' => depth -= 1,
            b'"' => in_string = true,
            b'(' => {
                while object.pop_if(|last| last.is_ascii_alphabetic()).is_some() {}
                continue;
            }
            b')' => continue,
            _ => {}
        }
        object.push(octet);
        if depth == 0 {
            each(start, &object)?;
            object.clear();
            allowance.renew();
        }
    }
    if depth > 0 || arrays != 0 {
        return unreadable(format!(
            "the JSON from line {start} on is not closed: is the file whole?"
        ));
    }
    Ok(())
}
