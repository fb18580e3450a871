//! Temporary-key AKA, after Al-Saraireh and Yousef. Experimental: no real card speaks it.
//!
//! Every function is the KDF of TS 33.220 B.2 under a label of its own, so no output is related
//! to another, or to a Milenage or TUAK value.

use std::time::Duration;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::{
    Amf, Credentials, Imsi, Invalid, Key, Plmn, Rand, Res, Response, Secret, kdf::kdf, octets::take,
};

const FC: u8 = 0xf0;

/// How far one K_temp goes. It is bound into the key, so a serving node cannot stretch it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub uses: u32,
    pub seconds: u32,
}

impl Limits {
    pub fn lifetime(self) -> Duration {
        Duration::from_secs(self.seconds.into())
    }

    fn to_octets(self) -> [u8; 8] {
        (u64::from(self.uses) << 32 | u64::from(self.seconds)).to_be_bytes()
    }
}

/// The first phase's message from the phone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyRequest {
    pub imsi: Imsi,
    pub rand1: Rand,
    pub mac_ms: Secret<8>,
}

impl KeyRequest {
    pub fn new(keys: &Credentials, imsi: Imsi, rand1: Rand, serving: &Plmn) -> Self {
        let digits: Vec<u8> = imsi.digits().collect();
        let mac_ms = from_k(keys, &[b"mac-ms", &digits, &rand1.0, &serving.to_octets()]);
        Self { imsi, rand1, mac_ms }
    }

    /// Whether the holder of `keys` made it, and for this serving network.
    pub fn is_genuine(&self, keys: &Credentials, serving: &Plmn) -> bool {
        *self == Self::new(keys, self.imsi, self.rand1, serving)
    }
}

/// What the home network gives a serving node, and the phone derives for itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TemporaryKey {
    pub k_temp: Secret<16>,
    pub limits: Limits,
    mac_hn: [u8; 8],
    rand1: Rand,
    amf: Amf,
}

/// The second phase's message from the serving node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Challenge {
    pub mac_sn: [u8; 8],
    pub rand2: Rand,
    pub amf: Amf,
    /// The number of this challenge, which starts at 1 and rises each time.
    pub count: u32,
    pub limits: Limits,
}

impl TemporaryKey {
    pub fn derive(
        keys: &Credentials,
        rand1: Rand,
        amf: Amf,
        serving: &Plmn,
        limits: Limits,
    ) -> Self {
        let (plmn, bounds) = (serving.to_octets(), limits.to_octets());
        let k_temp = from_k(keys, &[b"k-temp", &rand1.0, &plmn, &bounds]);
        let mac_hn = *from_k(keys, &[b"mac-hn", &rand1.0, &amf.0, &plmn, &bounds]).expose();
        Self { k_temp, limits, mac_hn, rand1, amf }
    }

    pub fn from_parts(autn_hn: &[u8], k_temp: Secret<16>, limits: Limits) -> Result<Self, Invalid> {
        if autn_hn.len() != 26 {
            return Err(Invalid::new("expected 26 bytes").of("autn_hn"));
        }
        let (rand1, amf) = (Rand(take(autn_hn, 8)), Amf(take(autn_hn, 24)));
        Ok(Self { k_temp, limits, mac_hn: take(autn_hn, 0), rand1, amf })
    }

    /// MAC_HN || Rand1 || AMF.
    pub fn autn_hn(&self) -> Vec<u8> {
        [&self.mac_hn[..], &self.rand1.0, &self.amf.0].concat()
    }

    /// A challenge, and what the phone will make of it.
    pub fn challenge(&self, rand2: Rand, count: u32) -> (Challenge, Response) {
        let function = |label: &[u8]| {
            kdf(self.k_temp.expose(), FC, &[label, &self.mac_hn, &rand2.0, &count.to_be_bytes()])
        };
        let mac_sn = take(function(b"mac-sn").expose(), 0);
        let [ck, ik] = [b"ck", b"ik"].map(|label| take(function(label).expose(), 0).into());
        let res = Res::new(&function(b"res").expose()[..8]);
        (
            Challenge { mac_sn, rand2, amf: self.amf, count, limits: self.limits },
            Response { res, ck, ik },
        )
    }

    /// The phone's response, or `None` unless the challenge was made with this key.
    pub fn respond(&self, challenge: &Challenge) -> Option<Response> {
        let (expected, response) = self.challenge(challenge.rand2, challenge.count);
        bool::from(expected.mac_sn.ct_eq(&challenge.mac_sn)).then_some(response)
    }
}

/// The first `N` octets of the KDF under K || OPc.
fn from_k<const N: usize>(keys: &Credentials, parameters: &[&[u8]]) -> Secret<N> {
    let key = Zeroizing::new([keys.k().expose(), keys.opc().map_or(&[], Key::expose)].concat());
    take(kdf(&key, FC, parameters).expose(), 0).into()
}
