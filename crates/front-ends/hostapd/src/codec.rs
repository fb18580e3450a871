//! hostapd's messages: one datagram each, of words with single spaces between them.

use aucd_aka::{Imsi, Quintet, SyncFailure, Triplet};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RequestKind {
    Quintet,
    /// A request for two or three triplets (RFC 4186 clause 3).
    Triplets(u32),
    /// A report of an AUTS, which gets no reply.
    Resynchronisation(SyncFailure),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
    pub(crate) imsi: Imsi,
    pub(crate) kind: RequestKind,
}

impl Request {
    pub(crate) fn decode(datagram: &[u8]) -> Option<Self> {
        let words: Vec<_> = str::from_utf8(datagram).ok()?.split_ascii_whitespace().collect();
        let kind = match words[..] {
            ["AKA-REQ-AUTH", _] => RequestKind::Quintet,
            ["SIM-REQ-AUTH", _] => RequestKind::Triplets(3),
            ["SIM-REQ-AUTH", _, count] => {
                RequestKind::Triplets(count.parse::<u32>().ok()?.clamp(2, 3))
            }
            ["AKA-AUTS", _, auts, rand] => RequestKind::Resynchronisation(SyncFailure {
                rand: rand.parse().ok()?,
                auts: auts.parse().ok()?,
            }),
            _ => return None,
        };
        Some(Self { imsi: words[1].parse().ok()?, kind })
    }

    /// The reply to this request, if it gets one. It reports a failure if `values` is `None`.
    pub(crate) fn reply(&self, values: Option<&str>) -> Option<String> {
        let verb = match self.kind {
            RequestKind::Quintet => "AKA-RESP-AUTH",
            RequestKind::Triplets(_) => "SIM-RESP-AUTH",
            RequestKind::Resynchronisation(_) => return None,
        };
        Some(format!("{verb} {} {}", self.imsi, values.unwrap_or("FAILURE")))
    }
}

/// Encodes a quintet in hostapd's order, in which IK comes before CK.
pub(crate) fn encode_quintet(Quintet { rand, xres, ck, ik, autn }: &Quintet) -> String {
    [&rand.0[..], &autn.0, ik.expose(), ck.expose(), xres.expose()].map(hex::encode).join(" ")
}

pub(crate) fn encode_triplet(Triplet { rand, sres, kc }: &Triplet) -> String {
    [&kc.expose()[..], sres.expose(), &rand.0].map(hex::encode).join(":")
}
