//! Reading AVPs, and saying what is wrong with them.

use std::{fmt::Display, str::FromStr};

use super::{
    Verdict, Writer,
    avp::{self, Kind},
    result,
};

pub(super) const HAS_VENDOR: u8 = 0x80;
pub(super) const MANDATORY: u8 = 0x40;
/// The longest offending AVP that is sent back in Failed-AVP. A longer one is only named.
const MAX_ECHO_BYTES: usize = 512;

/// Why a request is not served.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct RequestError {
    pub verdict: Verdict,
    pub message: String,
    /// The content of Failed-AVP, or nothing.
    pub failed: Vec<u8>,
}

impl RequestError {
    pub fn new(verdict: Verdict, message: impl Into<String>) -> Self {
        Self { verdict, message: message.into(), failed: Vec::new() }
    }

    fn about(verdict: Verdict, kind: Kind, data: &[u8], why: impl Display) -> Self {
        let mut failed = Vec::new();
        Writer(&mut failed).octets(kind, if data.len() > MAX_ECHO_BYTES { &[] } else { data });
        Self { verdict, message: format!("AVP {}: {why}", kind.code), failed }
    }

    pub fn explain(&self, out: &mut Writer) {
        out.octets(avp::ERROR_MESSAGE, &self.message);
        if !self.failed.is_empty() {
            out.octets(avp::FAILED_AVP, &self.failed);
        }
    }

    /// The error for a missing AVP. `example` stands for its value (RFC 6733 7.5): zeros, or
    /// nothing for a group.
    pub fn missing(kind: Kind, example: &[u8]) -> Self {
        Self::about(result::MISSING_AVP, kind, example, "it is required")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Avp<'a> {
    pub kind: Kind,
    pub data: &'a [u8],
}

impl<'a> Avp<'a> {
    pub fn invalid(&self, why: impl Display) -> RequestError {
        RequestError::about(result::INVALID_AVP_VALUE, self.kind, self.data, why)
    }

    pub fn number(&self) -> Result<u32, RequestError> {
        let wrong = |_| {
            RequestError::about(result::INVALID_AVP_LENGTH, self.kind, &[0; 4], "expected 4 octets")
        };
        self.data.try_into().map(u32::from_be_bytes).map_err(wrong)
    }

    pub fn text(&self) -> Result<&'a str, RequestError> {
        str::from_utf8(self.data).map_err(|_| self.invalid("expected UTF-8"))
    }

    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, RequestError> {
        self.text()?.parse().map_err(|why| self.invalid(why))
    }

    pub fn group(&self) -> Result<Group<'a>, RequestError> {
        Group::new(self.data)
    }

    /// Takes the first AVP from `bytes`. If its length is wrong, the error is its kind.
    #[inline]
    fn take(bytes: &mut &'a [u8]) -> Result<Self, Kind> {
        let (words, _) = bytes.as_chunks();
        let word = |index: usize| words.get(index).copied().map_or(0, u32::from_be_bytes);
        let code = word(0);
        let flags = (word(1) >> 24) as u8;
        let length = word(1) as usize & 0xff_ffff;
        let (start, vendor) = if flags & HAS_VENDOR == 0 { (8, 0) } else { (12, word(2)) };
        let kind = Kind { code, vendor, is_mandatory: flags & MANDATORY != 0 };
        let data = bytes.get(start..length).ok_or(kind)?;
        // Some peers leave the padding of a group's last member out.
        *bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        Ok(Self { kind, data })
    }
}

/// The AVPs of a message or of a grouped AVP.
#[derive(Clone, Copy, Debug, Default)]
pub struct Group<'a>(&'a [u8]);

impl<'a> Group<'a> {
    /// Checks that the lengths fit together.
    pub fn new(bytes: &'a [u8]) -> Result<Self, RequestError> {
        let mut rest = bytes;
        while !rest.is_empty() {
            let wrong = |kind| {
                RequestError::about(
                    result::INVALID_AVP_LENGTH,
                    kind,
                    &[],
                    "its length does not fit",
                )
            };
            Avp::take(&mut rest).map_err(wrong)?;
        }
        Ok(Self(bytes))
    }

    /// The AVPs before the first malformed one. Even an error answer has to repeat some AVPs of its
    /// request.
    pub fn lenient(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn iter(self) -> impl Iterator<Item = Avp<'a>> {
        let mut rest = self.0;
        std::iter::from_fn(move || Avp::take(&mut rest).ok())
    }

    pub fn all(self, kind: Kind) -> impl Iterator<Item = Avp<'a>> {
        self.iter().filter(move |avp| avp.kind.code == kind.code && avp.kind.vendor == kind.vendor)
    }

    pub fn optional(self, kind: Kind) -> Result<Option<Avp<'a>>, RequestError> {
        let mut all = self.all(kind);
        match (all.next(), all.next()) {
            (_, Some(Avp { kind, data })) => Err(RequestError::about(
                result::AVP_OCCURS_TOO_MANY_TIMES,
                kind,
                data,
                "expected only one",
            )),
            (first, None) => Ok(first),
        }
    }

    pub fn required(self, kind: Kind) -> Result<Avp<'a>, RequestError> {
        self.optional(kind)?.ok_or_else(|| RequestError::missing(kind, &[0; 4]))
    }

    pub fn number(self, kind: Kind) -> Result<Option<u32>, RequestError> {
        self.optional(kind)?.map(|avp| avp.number()).transpose()
    }

    pub fn group(self, kind: Kind) -> Result<Option<Self>, RequestError> {
        self.optional(kind)?.map(|avp| avp.group()).transpose()
    }

    /// Fails on an unknown AVP that has the M flag (RFC 6733 4.1).
    pub fn check_mandatory(self) -> Result<Self, RequestError> {
        match self.iter().find(|avp| avp.kind.is_mandatory && !avp.kind.is_known()) {
            Some(Avp { kind, data }) => Err(RequestError::about(
                result::AVP_UNSUPPORTED,
                kind,
                data,
                "it is mandatory, and unknown",
            )),
            None => Ok(self),
        }
    }
}
