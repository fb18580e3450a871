//! A collection as mongodump writes it: BSON documents, one after another.

use std::{ffi::CStr, io::Read};

use serde_json::Value;
use zeroize::Zeroizing;

use super::records::{MAX_DEPTH, Records};
use crate::{Output, Result, unreadable};

/// MongoDB's own limit on the size of a document.
const MAX_BSON_BYTES: usize = 16 << 20;

/// BSON starts with a length, a type and a name. In a text file, the length would be far too large,
/// or no name would start there.
pub(super) fn recognise(head: &[u8]) -> bool {
    let Some((length, [kind, first, ..])) = head.split_first_chunk() else { return false };
    (8..=MAX_BSON_BYTES).contains(&(u32::from_le_bytes(*length) as usize))
        && (1..=0x13).contains(kind)
        && first.is_ascii_graphic()
}

pub(super) fn read(input: &mut dyn Read, output: &mut Output) -> Result<()> {
    let mut records = Records::new("BSON", output);
    for number in 1.. {
        let mut bytes = Zeroizing::new(Vec::new());
        if input.take(4).read_to_end(&mut bytes)? == 0 {
            break;
        }
        let length = bytes.first_chunk().map_or(0, |length| u32::from_le_bytes(*length) as usize);
        input.take(length.min(MAX_BSON_BYTES).saturating_sub(4) as u64).read_to_end(&mut bytes)?;
        match take_document(&mut &bytes[..], 0).map(Value::from_iter) {
            Some(document) => records.read(number, &document, output)?,
            None => {
                return unreadable(format!(
                    "document {number} is cut short, damaged, larger than 16 MiB or nested more than {MAX_DEPTH} deep"
                ));
            }
        }
    }
    Ok(())
}

/// Takes one document, which consists of its length (counting itself), its members and a zero.
fn take_document(rest: &mut &[u8], depth: usize) -> Option<Vec<(String, Value)>> {
    let length = take_length(rest)?.checked_sub(4).filter(|_| depth <= MAX_DEPTH)?;
    let mut body = rest.split_off(..length)?.strip_suffix(&[0])?;
    let mut members = Vec::new();
    while let Some(kind) = body.split_off_first() {
        members.push((take_name(&mut body)?.into(), take_value(*kind, &mut body, depth + 1)?));
    }
    Some(members)
}

/// Takes one value of a type of BSON 1.1. Types that no subscriber's field has become null.
fn take_value(kind: u8, rest: &mut &[u8], depth: usize) -> Option<Value> {
    let unused = match kind {
        0x01 => return Some(f64::from_le_bytes(take(rest)?).into()),
        0x02 => {
            let length = take_length(rest)?;
            return Some(
                str::from_utf8(rest.split_off(..length)?.strip_suffix(&[0])?).ok()?.into(),
            );
        }
        0x03 => return Some(take_document(rest, depth)?.into_iter().collect()),
        0x04 => {
            return Some(take_document(rest, depth)?.into_iter().map(|(_, item)| item).collect());
        }
        0x05 => {
            let length = take_length(rest)?;
            // The old subtype 2 repeats the length.
            let repeated = if take(rest)? == [2] { 4 } else { 0 };
            return Some(hex::encode(rest.split_off(..length)?.get(repeated..)?).into());
        }
        0x08 => return Some((take(rest)? != [0]).into()),
        0x10 => return Some(i32::from_le_bytes(take(rest)?).into()),
        0x12 => return Some(i64::from_le_bytes(take(rest)?).into()),
        0x13 => return take::<16>(rest).map(|_| "a decimal number".into()),
        0x06 | 0x0a | 0x7f | 0xff => 0,
        0x07 => 12,
        0x09 | 0x11 => 8,
        0x0b => take_name(rest).and(take_name(rest)).map(|_| 0)?,
        0x0c => take_length(rest)?.checked_add(12)?,
        0x0d | 0x0e => take_length(rest)?,
        0x0f => take_length(rest)?.checked_sub(4)?,
        _ => return None,
    };
    rest.split_off(..unused).map(|_| Value::Null)
}

fn take_name<'a>(rest: &mut &'a [u8]) -> Option<&'a str> {
    let name = CStr::from_bytes_until_nul(rest).ok()?;
    *rest = &rest[name.count_bytes() + 1..];
    name.to_str().ok()
}

fn take_length(rest: &mut &[u8]) -> Option<usize> {
    i32::from_le_bytes(take(rest)?).try_into().ok()
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn what_mongodb_s_own_crate_writes_is_read_whole_or_not_at_all() {
        // Written by its version 3.1. `unused` has an ObjectId, a date, a timestamp, JavaScript and
        // MinKey, and `k` has both kinds of plain binary.
        let document = "b100000004756e7573656400360000000730000101010101010101010101010931000100000000000000\
            11320001000000010000000d3300020000006600ff3400001373716e0001010101010101010101010101\
            010101036100380000000462003000000010300001000000123100feffffffffffffff01320000000000\
            0000e03f0833000102340003000000c3a9000000046b001b0000000530000100000000ab053100050000\
            000201000000ab0000";
        let bytes = hex::decode(document).unwrap();
        let read = |length| take_document(&mut &bytes[..length], 0).map(Value::from_iter);
        let expected = json!({"unused": vec![Value::Null; 5], "sqn": "a decimal number", "a": {"b": [1, -2, 0.5, true, "é"]}, "k": ["ab", "ab"]});
        assert_eq!(read(bytes.len()), Some(expected));
        assert!((0..bytes.len()).all(|length| read(length).is_none()));
    }
}
