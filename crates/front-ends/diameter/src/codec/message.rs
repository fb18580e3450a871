use bytes::{Buf, BytesMut};

use super::{Group, RequestError, Verdict, Writer, avp, result};

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 20;
/// The largest message that freeDiameter and Kamailio take.
const MAX_MESSAGE_BYTES: usize = 64 << 10;

pub mod application {
    pub const BASE: u32 = 0;
    pub const CX: u32 = 16_777_216;
    pub const S6A: u32 = 16_777_251;
    pub const SWX: u32 = 16_777_265;
    pub const RELAY: u32 = u32::MAX;
    pub const SERVED: [u32; 3] = [S6A, CX, SWX];
}

pub mod command {
    pub const CAPABILITIES_EXCHANGE: u32 = 257;
    pub const DEVICE_WATCHDOG: u32 = 280;
    pub const DISCONNECT_PEER: u32 = 282;
    pub const USER_AUTHORIZATION: u32 = 300;
    pub const SERVER_ASSIGNMENT: u32 = 301;
    pub const LOCATION_INFO: u32 = 302;
    pub const MULTIMEDIA_AUTH: u32 = 303;
    pub const REGISTRATION_TERMINATION: u32 = 304;
    pub const UPDATE_LOCATION: u32 = 316;
    pub const CANCEL_LOCATION: u32 = 317;
    pub const AUTHENTICATION_INFORMATION: u32 = 318;
    pub const INSERT_SUBSCRIBER_DATA: u32 = 319;
    pub const PURGE_UE: u32 = 321;
    pub const NOTIFY: u32 = 323;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub flags: u8,
    /// The command code, which has 24 bits.
    pub command: u32,
    pub application: u32,
    pub hop_by_hop: u32,
    pub end_to_end: u32,
}

impl Header {
    pub const REQUEST: u8 = 0x80;
    pub const PROXIABLE: u8 = 0x40;
    pub const ERROR: u8 = 0x20;

    pub fn request(application: u32, command: u32, id: u32) -> Self {
        let proxiable = if application == application::BASE { 0 } else { Self::PROXIABLE };
        Self {
            flags: Self::REQUEST | proxiable,
            command,
            application,
            hop_by_hop: id,
            end_to_end: id,
        }
    }

    pub fn is_request(&self) -> bool {
        self.flags & Self::REQUEST != 0
    }

    /// Appends a whole message.
    pub fn encode(&self, out: &mut Vec<u8>, body: impl FnOnce(&mut Writer)) {
        let start = out.len();
        let command = u32::from(self.flags) << 24 | self.command;
        for word in [0, command, self.application, self.hop_by_hop, self.end_to_end] {
            out.extend(word.to_be_bytes());
        }
        body(&mut Writer(out));
        let first = u32::from(VERSION) << 24 | (out.len() - start) as u32;
        out[start..start + 4].copy_from_slice(&first.to_be_bytes());
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub header: Header,
    /// The AVPs, not yet checked.
    pub body: Vec<u8>,
}

/// A header after which the next message cannot be found.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct FramingError {
    pub header: Header,
    pub verdict: Verdict,
    cause: &'static str,
}

impl Message {
    /// Takes the first message, if it has come whole.
    pub fn take(received: &mut BytesMut) -> Result<Option<Self>, FramingError> {
        let Some(mut words) = received.get(..HEADER_BYTES) else { return Ok(None) };
        let version = words.get_u8();
        let length = words.get_uint(3) as usize;
        let header = Header {
            flags: words.get_u8(),
            command: words.get_uint(3) as u32,
            application: words.get_u32(),
            hop_by_hop: words.get_u32(),
            end_to_end: words.get_u32(),
        };
        if version != VERSION {
            let cause = "expected Diameter version 1; is one end using TLS and the other not?";
            return Err(FramingError { header, verdict: result::UNSUPPORTED_VERSION, cause });
        }
        if !(HEADER_BYTES..=MAX_MESSAGE_BYTES).contains(&length) || !length.is_multiple_of(4) {
            let cause = "expected a message of 20 to 65536 octets, in a multiple of 4";
            return Err(FramingError { header, verdict: result::INVALID_MESSAGE_LENGTH, cause });
        }
        let Some(body) = received.get(HEADER_BYTES..length).map(<[u8]>::to_vec) else {
            return Ok(None);
        };
        received.advance(length);
        Ok(Some(Self { header, body }))
    }

    pub fn avps(&self) -> Result<Group<'_>, RequestError> {
        Group::new(&self.body)
    }

    /// An answer's Result-Code or Experimental-Result-Code.
    pub fn verdict(&self) -> Option<Verdict> {
        let avps = self.avps().ok()?;
        if let Some(code) = avps.number(avp::RESULT_CODE).ok()? {
            return Some(Verdict::Base(code));
        }
        let experimental = avps.group(avp::EXPERIMENTAL_RESULT).ok()??;
        experimental.number(avp::EXPERIMENTAL_RESULT_CODE).ok()?.map(Verdict::Experimental)
    }
}
