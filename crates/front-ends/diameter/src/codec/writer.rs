use std::net::IpAddr;

use super::{
    avp::Kind,
    group::{HAS_VENDOR, MANDATORY},
};

/// Appends AVPs to a message.
pub struct Writer<'a>(pub &'a mut Vec<u8>);

impl Writer<'_> {
    #[inline]
    pub fn octets(&mut self, kind: Kind, data: impl AsRef<[u8]>) {
        self.group(kind, |avp| avp.raw(data.as_ref()));
    }

    #[inline]
    pub fn number(&mut self, kind: Kind, number: u32) {
        self.octets(kind, number.to_be_bytes());
    }

    pub fn address(&mut self, kind: Kind, address: IpAddr) {
        match address {
            IpAddr::V4(address) => self.octets(kind, [&[0, 1], &address.octets()[..]].concat()),
            IpAddr::V6(address) => self.octets(kind, [&[0, 2], &address.octets()[..]].concat()),
        }
    }

    #[inline]
    pub fn group(&mut self, kind: Kind, members: impl FnOnce(&mut Writer)) {
        let start = self.0.len();
        self.raw(&(u64::from(kind.code) << 32).to_be_bytes());
        let mut flags = if kind.is_mandatory { MANDATORY } else { 0 };
        if kind.vendor != 0 {
            flags |= HAS_VENDOR;
            self.raw(&kind.vendor.to_be_bytes());
        }
        members(self);
        let length = self.0.len() - start;
        let word = u32::from(flags) << 24 | length as u32;
        self.0[start + 4..start + 8].copy_from_slice(&word.to_be_bytes());
        self.raw(&[0; 3]);
        self.0.truncate(start + length.next_multiple_of(4));
    }

    /// Appends AVPs that are already encoded.
    #[inline]
    pub fn raw(&mut self, avps: &[u8]) {
        self.0.extend_from_slice(avps);
    }
}
