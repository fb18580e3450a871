//! A collection as mongodump writes it: BSON documents, one after another.

use std::io::Read;

use bson::{RawBsonRef, RawDocument};
use serde_json::Value;
use zeroize::Zeroizing;

use super::records::{DEEPEST, Records};
use crate::{Output, Result, unreadable};

/// MongoDB's own limit.
const LARGEST: usize = 16 << 20;

/// A length, a type and a name. In text, the length would be far too large, or the name not start.
pub(super) fn recognise(head: &[u8]) -> bool {
    let Some((length, [kind, first, ..])) = head.split_first_chunk() else { return false };
    (8..=LARGEST).contains(&(u32::from_le_bytes(*length) as usize))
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
        input.take(length.min(LARGEST).saturating_sub(4) as u64).read_to_end(&mut bytes)?;
        let document = RawDocument::from_bytes(&bytes[..]).ok();
        match document.and_then(|document| convert(RawBsonRef::Document(document), 0)) {
            Some(document) => records.read(number, &document, output)?,
            None => {
                return unreadable(format!(
                    "document {number} is cut short, damaged, larger than 16 MiB or nested more than {DEEPEST} deep"
                ));
            }
        }
    }
    Ok(())
}

fn convert(value: RawBsonRef, depth: usize) -> Option<Value> {
    let inner = |value| convert(value, depth + 1);
    Some(match value {
        _ if depth > DEEPEST => return None,
        RawBsonRef::Document(document) => {
            let members = document.iter().map(|it| {
                it.ok().and_then(|(name, value)| Some((name.as_str().into(), inner(value)?)))
            });
            Value::Object(members.collect::<Option<_>>()?)
        }
        RawBsonRef::Array(array) => {
            array.into_iter().map(|item| inner(item.ok()?)).collect::<Option<_>>()?
        }
        RawBsonRef::String(text) => text.into(),
        RawBsonRef::Boolean(truth) => truth.into(),
        RawBsonRef::Int32(number) => number.into(),
        RawBsonRef::Int64(number) => number.into(),
        RawBsonRef::Double(number) => number.into(),
        RawBsonRef::Binary(binary) => hex::encode(binary.bytes).into(),
        _ => Value::Null,
    })
}
