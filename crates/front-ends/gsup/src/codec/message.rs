//! A GSUP message: a type, then information elements of a tag, a length and a value.

use aucd_aka::{Auts, Quintet, Rand, Triplet};

use super::{Bcd, Malformed};

/// Message types. A request's error is one higher, and its result two.
pub mod kind {
    pub const UPDATE_LOCATION: u8 = 0x04;
    pub const SEND_AUTH_INFO: u8 = 0x08;
    pub const AUTH_FAILURE_REPORT: u8 = 0x0b;
    pub const PURGE_MS: u8 = 0x0c;
    pub const INSERT_DATA: u8 = 0x10;
    pub const LOCATION_CANCEL: u8 = 0x1c;
    pub const PROCESS_SS: u8 = 0x20;
    pub const MO_FORWARD_SM: u8 = 0x24;
    pub const READY_FOR_SM: u8 = 0x2c;
    pub const CHECK_IMEI: u8 = 0x30;
    pub const ROUTING_ERROR: u8 = 0x4e;

    pub const fn error(request: u8) -> u8 {
        request | 1
    }

    pub const fn result(request: u8) -> u8 {
        request | 2
    }

    pub const fn request_of(answer: u8) -> u8 {
        answer & !3
    }

    /// The two kinds of access signalling have a request's bits, and no answer.
    pub const fn is_request(kind: u8) -> bool {
        kind & 3 == 0 && kind != 0x40 && kind != 0x44
    }
}

/// GMM causes (TS 24.008 10.5.5.14).
pub mod cause {
    pub const IMSI_UNKNOWN: u8 = 0x02;
    pub const GPRS_NOT_ALLOWED: u8 = 0x07;
    pub const PLMN_NOT_ALLOWED: u8 = 0x0b;
    pub const NETWORK_FAILURE: u8 = 0x11;
    pub const INVALID_MANDATORY_INFORMATION: u8 = 0x60;
    pub const NOT_IMPLEMENTED: u8 = 0x61;
}

mod tag {
    pub const IMSI: u8 = 0x01;
    pub const CAUSE: u8 = 0x02;
    pub const TUPLE: u8 = 0x03;
    pub const PDP_INFO_COMPLETE: u8 = 0x04;
    pub const PDP_INFO: u8 = 0x05;
    pub const CANCEL_TYPE: u8 = 0x06;
    pub const MSISDN: u8 = 0x08;
    pub const CLASS: u8 = 0x0a;
    pub const CONTEXT_ID: u8 = 0x10;
    pub const APN: u8 = 0x12;
    pub const RAND: u8 = 0x20;
    pub const SRES: u8 = 0x21;
    pub const KC: u8 = 0x22;
    pub const IK: u8 = 0x23;
    pub const CK: u8 = 0x24;
    pub const AUTN: u8 = 0x25;
    pub const AUTS: u8 = 0x26;
    pub const RES: u8 = 0x27;
    pub const DOMAIN: u8 = 0x28;
    pub const SESSION_ID: u8 = 0x30;
    pub const SESSION_STATE: u8 = 0x31;
    pub const SM_RP_MR: u8 = 0x40;
    pub const SM_RP_CAUSE: u8 = 0x44;
    pub const IMEI: u8 = 0x50;
    pub const IMEI_RESULT: u8 = 0x51;
    pub const VECTORS_REQUESTED: u8 = 0x52;
    pub const SOURCE_NAME: u8 = 0x60;
    pub const DESTINATION_NAME: u8 = 0x61;
}

/// A quintet, and the triplet of the same RAND.
pub type Tuple = (Triplet, Quintet);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PdpInfo {
    pub context_id: u8,
    /// The APN, as labels joined by dots.
    pub apn: String,
}

/// The elements that aucd reads or writes. Decoding skips all others.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    pub kind: u8,
    pub imsi: Bcd,
    pub cause: Option<u8>,
    pub msisdn: Option<Bcd>,
    pub cancel_type: Option<u8>,
    pub pdp_info_complete: bool,
    pub pdp_infos: Vec<PdpInfo>,
    pub tuples: Vec<Tuple>,
    pub auts: Option<Auts>,
    pub rand: Option<Rand>,
    /// The CN domain: 1 is PS and 2 is CS.
    pub domain: Option<u8>,
    pub vectors_requested: Option<u8>,
    pub session_id: Option<[u8; 4]>,
    pub session_state: Option<u8>,
    pub sm_rp_mr: Option<u8>,
    pub sm_rp_cause: Option<u8>,
    pub imei: Option<Bcd>,
    pub imei_result: Option<u8>,
    pub class: Option<u8>,
    /// The name of the node behind a proxy, with its NUL. It is empty if the element is absent.
    pub source_name: Vec<u8>,
    pub destination_name: Vec<u8>,
}

const WRONG_LENGTH: Malformed = Malformed("an element has the wrong length");

impl Message {
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (&kind, rest) = bytes.split_first().ok_or(Malformed("the message is empty"))?;
        let mut elements = Elements(rest);
        let Some((tag::IMSI, imsi)) = elements.next()? else {
            return Err(Malformed("the first element is not the IMSI"));
        };
        let mut it =
            Self { kind, imsi: Bcd::from_bytes(imsi).ok_or(WRONG_LENGTH)?, ..Self::default() };
        while let Some((tag, value)) = elements.next()? {
            let byte = || exactly(value).map(|[byte]: [u8; 1]| Some(byte));
            match tag {
                tag::CAUSE => it.cause = byte()?,
                tag::MSISDN => it.msisdn = length_prefixed_bcd(value),
                tag::CANCEL_TYPE => it.cancel_type = byte()?,
                tag::PDP_INFO_COMPLETE => it.pdp_info_complete = true,
                tag::PDP_INFO => it.pdp_infos.push(pdp_info(value)?),
                tag::TUPLE => it.tuples.push(tuple(value)?),
                tag::AUTS => it.auts = Some(exactly(value)?),
                tag::RAND => it.rand = Some(exactly(value)?),
                tag::DOMAIN => it.domain = byte()?,
                tag::VECTORS_REQUESTED => it.vectors_requested = byte()?,
                tag::SESSION_ID => it.session_id = Some(exactly(value)?),
                tag::SESSION_STATE => it.session_state = byte()?,
                tag::SM_RP_MR => it.sm_rp_mr = byte()?,
                tag::SM_RP_CAUSE => it.sm_rp_cause = byte()?,
                tag::IMEI => it.imei = length_prefixed_bcd(value),
                tag::IMEI_RESULT => it.imei_result = byte()?,
                tag::CLASS => it.class = byte()?,
                tag::SOURCE_NAME => it.source_name = value.into(),
                tag::DESTINATION_NAME => it.destination_name = value.into(),
                _ => {}
            }
        }
        Ok(it)
    }

    pub(super) fn encode_payload(&self, out: &mut Vec<u8>) {
        let byte = |out: &mut Vec<u8>, tag, value: Option<u8>| {
            value.iter().for_each(|it| put(out, tag, &[*it]))
        };
        let length_prefixed_bcd = |out: &mut Vec<u8>, tag, value: &Option<Bcd>| {
            let Some(bytes) = value.as_ref().map(Bcd::bytes) else { return };
            nest(out, tag, |out| out.extend([&[bytes.len() as u8], bytes].concat()));
        };
        out.push(self.kind);
        put(out, tag::IMSI, self.imsi.bytes());
        length_prefixed_bcd(out, tag::MSISDN, &self.msisdn);
        byte(out, tag::CAUSE, self.cause);
        byte(out, tag::CANCEL_TYPE, self.cancel_type);
        if self.pdp_info_complete {
            // A flag needs no value and nodes ignore one, but Wireshark 4.0 cannot do without.
            put(out, tag::PDP_INFO_COMPLETE, &[1]);
        }
        for PdpInfo { context_id, apn } in &self.pdp_infos {
            nest(out, tag::PDP_INFO, |out| {
                put(out, tag::CONTEXT_ID, &[*context_id]);
                nest(out, tag::APN, |out| {
                    for label in apn.split('.') {
                        out.push(label.len() as u8);
                        out.extend(label.bytes());
                    }
                });
            });
        }
        for (triplet, quintet) in &self.tuples {
            nest(out, tag::TUPLE, |out| {
                put(out, tag::RAND, &quintet.rand.0);
                put(out, tag::SRES, triplet.sres.expose());
                put(out, tag::KC, triplet.kc.expose());
                put(out, tag::IK, quintet.ik.expose());
                put(out, tag::CK, quintet.ck.expose());
                put(out, tag::AUTN, &quintet.autn.0);
                put(out, tag::RES, quintet.xres.expose());
            });
        }
        self.auts.iter().for_each(|auts| put(out, tag::AUTS, &auts.0));
        self.rand.iter().for_each(|rand| put(out, tag::RAND, &rand.0));
        byte(out, tag::DOMAIN, self.domain);
        byte(out, tag::VECTORS_REQUESTED, self.vectors_requested);
        self.session_id.iter().for_each(|id| put(out, tag::SESSION_ID, id));
        byte(out, tag::SESSION_STATE, self.session_state);
        byte(out, tag::SM_RP_MR, self.sm_rp_mr);
        byte(out, tag::SM_RP_CAUSE, self.sm_rp_cause);
        length_prefixed_bcd(out, tag::IMEI, &self.imei);
        byte(out, tag::IMEI_RESULT, self.imei_result);
        byte(out, tag::CLASS, self.class);
        for (tag, name) in
            [(tag::SOURCE_NAME, &self.source_name), (tag::DESTINATION_NAME, &self.destination_name)]
        {
            if !name.is_empty() {
                put(out, tag, name);
            }
        }
    }
}

struct Elements<'a>(&'a [u8]);

impl<'a> Elements<'a> {
    fn next(&mut self) -> Result<Option<(u8, &'a [u8])>, Malformed> {
        let cut_short = Malformed("an element is cut short");
        let [tag, length, rest @ ..] = self.0 else {
            return if self.0.is_empty() { Ok(None) } else { Err(cut_short) };
        };
        let (value, rest) = rest.split_at_checked((*length).into()).ok_or(cut_short)?;
        self.0 = rest;
        Ok(Some((*tag, value)))
    }

    fn find(mut self, wanted: u8) -> Result<&'a [u8], Malformed> {
        loop {
            match self.next()?.ok_or(Malformed("a nested element is missing"))? {
                (tag, value) if tag == wanted => return Ok(value),
                _ => {}
            }
        }
    }
}

fn exactly<T: for<'a> TryFrom<&'a [u8]>>(value: &[u8]) -> Result<T, Malformed> {
    T::try_from(value).map_err(|_| WRONG_LENGTH)
}

/// Reads a length octet and then that many octets of BCD. A malformed value counts as absent.
fn length_prefixed_bcd(value: &[u8]) -> Option<Bcd> {
    let (count, bytes) = value.split_first()?;
    Bcd::from_bytes(bytes.get(..usize::from(*count))?)
}

fn tuple(value: &[u8]) -> Result<Tuple, Malformed> {
    let part = |tag| Elements(value).find(tag);
    let rand = exactly(part(tag::RAND)?)?;
    let triplet = Triplet { rand, sres: exactly(part(tag::SRES)?)?, kc: exactly(part(tag::KC)?)? };
    let (ck, ik) = (exactly(part(tag::CK)?)?, exactly(part(tag::IK)?)?);
    let (xres, autn) = (exactly(part(tag::RES)?)?, exactly(part(tag::AUTN)?)?);
    Ok((triplet, Quintet { rand, xres, ck, ik, autn }))
}

fn pdp_info(value: &[u8]) -> Result<PdpInfo, Malformed> {
    let [context_id] = exactly(Elements(value).find(tag::CONTEXT_ID)?)?;
    let (mut rest, mut labels) = (Elements(value).find(tag::APN)?, Vec::new());
    while let [length, tail @ ..] = rest {
        let label;
        (label, rest) = tail.split_at_checked((*length).into()).ok_or(WRONG_LENGTH)?;
        labels.push(str::from_utf8(label).map_err(|_| Malformed("an APN is not text"))?);
    }
    Ok(PdpInfo { context_id, apn: labels.join(".") })
}

#[inline(always)]
fn put(out: &mut Vec<u8>, tag: u8, value: &[u8]) {
    out.extend_from_slice(&[tag, value.len() as u8]);
    out.extend_from_slice(value);
}

fn nest(out: &mut Vec<u8>, tag: u8, value: impl FnOnce(&mut Vec<u8>)) {
    out.extend_from_slice(&[tag, 0]);
    let start = out.len();
    value(out);
    out[start - 1] = (out.len() - start) as u8;
}
