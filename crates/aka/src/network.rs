//! The names of serving networks, to which derived keys are bound.

use std::{fmt, str::FromStr};

use crate::Invalid;

/// An MCC and an MNC. They are digit strings: MNC 01 and MNC 001 are different networks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plmn {
    mcc: String,
    mnc: String,
}

impl Plmn {
    pub fn new(mcc: &str, mnc: &str) -> Result<Self, Invalid> {
        if !is_digits(mcc, 3..=3) {
            return Err(Invalid::new("expected an MCC of 3 digits"));
        }
        if !is_digits(mnc, 2..=3) {
            return Err(Invalid::new("expected an MNC of 2 or 3 digits"));
        }
        Ok(Self { mcc: mcc.into(), mnc: mnc.into() })
    }

    pub fn mcc(&self) -> &str {
        &self.mcc
    }

    pub fn mnc(&self) -> &str {
        &self.mnc
    }

    /// Encodes the PLMN in the layout of TS 29.002, which TS 33.401 A.2 uses.
    pub fn to_octets(&self) -> [u8; 3] {
        let digit = |text: &str, i| text.as_bytes().get(i).map_or(0xf, |digit: &u8| digit - b'0');
        let (mcc, mnc) = (|i| digit(&self.mcc, i), |i| digit(&self.mnc, i));
        [mcc(1) << 4 | mcc(0), mnc(2) << 4 | mcc(2), mnc(1) << 4 | mnc(0)]
    }

    pub fn from_octets(octets: &[u8]) -> Result<Self, Invalid> {
        let &[a, b, c] = octets else { return Err(Invalid::new("expected 3 octets")) };
        let digit = |nibble: u8| char::from(b'0' + nibble);
        let mcc: String = [a & 0xf, a >> 4, b & 0xf].map(digit).iter().collect();
        let third = Some(b >> 4).filter(|nibble| *nibble != 0xf);
        let mnc: String = [c & 0xf, c >> 4].into_iter().chain(third).map(digit).collect();
        Self::new(&mcc, &mnc)
    }

    /// The 5G serving network name of this PLMN (TS 33.501 6.1.1.4).
    pub fn serving_network_name(&self) -> NetworkName {
        NetworkName(format!("5G:mnc{:0>3}.mcc{}.3gppnetwork.org", self.mnc, self.mcc))
    }
}

/// Parses `MCC-MNC`.
impl FromStr for Plmn {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parts = text.split_once(['-', '/']);
        let (mcc, mnc) = parts.ok_or_else(|| Invalid::new("expected MCC-MNC, as in 001-01"))?;
        Self::new(mcc, mnc)
    }
}

impl fmt::Display for Plmn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.mcc, self.mnc)
    }
}

/// A 5G serving network name, or an access network identity such as `WLAN`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetworkName(String);

impl NetworkName {
    /// A 5G serving network name in the form of TS 29.503. A name that is nearly right would
    /// give keys that the phone does not share, and no hint why.
    pub fn five_g(text: &str) -> Result<Self, Invalid> {
        let public = || {
            let (mnc, rest) = text.strip_prefix("5G:mnc")?.split_once(".mcc")?;
            let (mcc, rest) = rest.split_once(".3gppnetwork.org")?;
            let is_nid = |nid: &str| {
                nid.len() == 11 && nid.bytes().all(|c| matches!(c, b'0'..=b'9' | b'A'..=b'F'))
            };
            let ends_well = rest.is_empty() || is_nid(rest.strip_prefix(':')?);
            Some(is_digits(mnc, 3..=3) && is_digits(mcc, 3..=3) && ends_well)
        };
        if text == "5G:NSWO" || public() == Some(true) {
            return Ok(Self(text.into()));
        }
        Err(Invalid::new(
            "expected a name such as 5G:mnc001.mcc001.3gppnetwork.org, with the MNC first and \
             padded to 3 digits",
        ))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl FromStr for NetworkName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("5G:")) {
            return Self::five_g(text);
        }
        if !(1..=255).contains(&text.len()) || !text.bytes().all(|c| c.is_ascii_graphic()) {
            return Err(Invalid::new("expected 1 to 255 visible ASCII characters, such as WLAN"));
        }
        Ok(Self(text.into()))
    }
}

pub(crate) fn is_digits(text: &str, length: std::ops::RangeInclusive<usize>) -> bool {
    length.contains(&text.len()) && text.bytes().all(|c| c.is_ascii_digit())
}
