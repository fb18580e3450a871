//! IPA framing and connection management.

use super::{Malformed, Message};

/// The largest frame that Osmocom's receivers take, header included.
const MAX_FRAME_BYTES: usize = 1200;

const MANAGEMENT: u8 = 0xfe;
const OSMOCOM: u8 = 0xee;
const GSUP: u8 = 0x05;
const SERIAL_NUMBER: u8 = 0x00;
const UNIT_ID: u8 = 0x08;
/// The identity tags that Osmocom's clients know. They hang up when asked for another.
const IDENTITY_TAGS: [u8; 8] = [UNIT_ID, 0x07, 0x02, 0x03, 0x04, 0x05, 0x01, SERIAL_NUMBER];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    Ping,
    Pong,
    IdentityRequest,
    /// The serial number is the peer's name, here without its NUL.
    IdentityResponse {
        serial_number: &'a [u8],
    },
    IdentityAck,
    /// An encoded [`Message`].
    Gsup(&'a [u8]),
    /// A frame that is empty, or of a stream or type that is not used here. It encodes as an empty
    /// frame.
    Other,
}

impl<'a> Frame<'a> {
    /// The first frame and its length, or `None` if more bytes are needed. After an error the
    /// connection is of no further use.
    pub fn decode(bytes: &'a [u8]) -> Result<Option<(Self, usize)>, Malformed> {
        let [high, low, stream, rest @ ..] = bytes else { return Ok(None) };
        let length = usize::from(u16::from_be_bytes([*high, *low]));
        if 3 + length > MAX_FRAME_BYTES {
            return Err(Malformed("a frame is longer than 1200 bytes"));
        }
        let Some(payload) = rest.get(..length) else { return Ok(None) };
        let frame = match (*stream, payload) {
            (OSMOCOM, [GSUP, message @ ..]) => Self::Gsup(message),
            (MANAGEMENT, [0x00, ..]) => Self::Ping,
            (MANAGEMENT, [0x01, ..]) => Self::Pong,
            (MANAGEMENT, [0x04, ..]) => Self::IdentityRequest,
            (MANAGEMENT, [0x05, entries @ ..]) => {
                let missing = Malformed("the identity is malformed or has no serial number");
                Self::IdentityResponse { serial_number: serial_number(entries).ok_or(missing)? }
            }
            (MANAGEMENT, [0x06, ..]) => Self::IdentityAck,
            _ => Self::Other,
        };
        Ok(Some((frame, 3 + length)))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let stream = if let Self::Gsup(_) = self { OSMOCOM } else { MANAGEMENT };
        framed(stream, out, |out| match self {
            Self::Ping => out.push(0x00),
            Self::Pong => out.push(0x01),
            Self::IdentityRequest => {
                out.push(0x04);
                out.extend(IDENTITY_TAGS.iter().flat_map(|tag| [1, *tag]));
            }
            Self::IdentityResponse { serial_number } => {
                out.push(0x05);
                for (tag, text) in [(UNIT_ID, &b"0/0/0"[..]), (SERIAL_NUMBER, serial_number)] {
                    out.extend((text.len() as u16 + 2).to_be_bytes());
                    out.extend([&[tag], text, &[0]].concat());
                }
            }
            Self::IdentityAck => out.push(0x06),
            Self::Gsup(message) => out.extend([&[GSUP], *message].concat()),
            Self::Other => {}
        });
    }
}

impl Message {
    /// Appends the message in its frame.
    pub fn encode(&self, out: &mut Vec<u8>) {
        framed(OSMOCOM, out, |out| {
            out.push(GSUP);
            self.encode_payload(out);
        });
    }
}

fn framed(stream: u8, out: &mut Vec<u8>, payload: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([0, 0, stream]);
    payload(out);
    let length = (out.len() - start - 3) as u16;
    out[start..start + 2].copy_from_slice(&length.to_be_bytes());
}

/// Finds the serial number in an identity response. An entry is two octets of length, a tag, and
/// text that ends in NUL.
fn serial_number(mut entries: &[u8]) -> Option<&[u8]> {
    loop {
        let (length, rest) = entries.split_first_chunk()?;
        let (entry, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        if let [SERIAL_NUMBER, text @ ..] = entry {
            return text.split(|byte| *byte == 0).next();
        }
        entries = rest;
    }
}
