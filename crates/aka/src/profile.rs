//! What a batch of cards has in common.

use std::ops::Deref;

use crate::{Algorithm, Invalid, MilenageConstants, temporary_key::Limits};

/// How the IND part of an SQN is chosen (TS 33.102 C.3.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum IndPolicy {
    /// Each serving node keeps a slot of its own (rules 2 to 4).
    PerNode = 1,
    /// Each vector takes the next slot (rule 1).
    Cyclic = 2,
}

/// How a card conceals SQN_MS in AUTS.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum AutsConcealment {
    /// With f5*(RAND) (TS 33.102 6.3.3).
    #[strum(serialize = "f5-star")]
    F5Star = 1,
    None = 2,
    /// With f5 of the 8 octets of MAC-S followed by 8 zero octets, as before f5* existed.
    #[strum(serialize = "f5-of-mac-s")]
    F5OfMacS = 3,
}

/// How a card answers a GSM challenge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum GsmDerivation {
    /// SRES by c2 and Kc by c3 (TS 33.102 6.8.1.2; variant 1 of TS 55.205).
    #[strum(serialize = "c2")]
    C2 = 1,
    /// SRES is the start of RES, and Kc by c3 (variant 2 of TS 55.205).
    Truncated = 2,
    /// The 2G test SIM (TS 51.010-1 annex 4). For XOR cards only.
    #[strum(serialize = "xor-2g")]
    Xor2g = 3,
}

/// The settings of a card profile, not yet checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameters {
    pub ind_bits: u8,
    /// The largest step in SEQ that the card takes (C.2.1).
    pub delta: u64,
    pub ind_policy: IndPolicy,
    /// The length of RES in octets. `None` means 8, or 16 for XOR.
    pub res_length: Option<u8>,
    /// Whether AK conceals the SQN in AUTN. False means f5 = 0 (TS 33.102 6.3.2).
    pub conceal_sqn: bool,
    pub auts_concealment: AutsConcealment,
    pub gsm_derivation: GsmDerivation,
    pub milenage: MilenageConstants,
    pub tuak_iterations: u8,
    /// Authentications that one temporary key is good for. Zero turns temporary-key AKA off.
    pub temporary_key_uses: u32,
    pub temporary_key_seconds: u32,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            ind_bits: 5,
            delta: 1 << 28,
            ind_policy: IndPolicy::PerNode,
            res_length: None,
            conceal_sqn: true,
            auts_concealment: AutsConcealment::F5Star,
            gsm_derivation: GsmDerivation::C2,
            milenage: MilenageConstants::default(),
            tuak_iterations: 1,
            temporary_key_uses: 0,
            temporary_key_seconds: 86_400,
        }
    }
}

/// Parameters that have been checked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Profile(Parameters);

impl Profile {
    /// The size of the card's array of sequence numbers.
    pub fn slots(&self) -> u32 {
        1 << self.ind_bits
    }

    /// The limits of a temporary key, or `None` if temporary-key AKA is off.
    pub fn temporary_key_limits(&self) -> Option<Limits> {
        let (uses, seconds) = (self.temporary_key_uses, self.temporary_key_seconds);
        (uses > 0).then_some(Limits { uses, seconds })
    }

    /// Refuses an algorithm that cannot give what the profile asks for.
    pub fn admits(&self, algorithm: Algorithm) -> Result<(), Invalid> {
        let length = self.res_length_for(algorithm);
        let reason = match algorithm {
            Algorithm::Xor => return Ok(()),
            Algorithm::Milenage if length > 8 => "Milenage gives a RES of at most 8 octets",
            Algorithm::Tuak if !matches!(length, 4 | 8 | 16) => {
                "TUAK gives a RES of 4, 8 or 16 octets"
            }
            _ if self.gsm_derivation == GsmDerivation::Xor2g => {
                "the GSM derivation xor-2g gives K away and is for XOR cards only"
            }
            _ => return Ok(()),
        };
        Err(Invalid::new(reason))
    }

    pub(crate) fn res_length_for(&self, algorithm: Algorithm) -> usize {
        let usual = if algorithm == Algorithm::Xor { 16 } else { 8 };
        self.res_length.unwrap_or(usual).into()
    }
}

impl TryFrom<Parameters> for Profile {
    type Error = Invalid;

    fn try_from(it: Parameters) -> Result<Self, Invalid> {
        let (field, reason) = if it.ind_bits > 28 {
            ("ind_bits", "expected 0 to 28")
        } else if !(1..=1 << 48).contains(&it.delta) {
            ("delta", "expected 1 to 2^48")
        } else if it.res_length.is_some_and(|length| !(4..=16).contains(&length)) {
            ("res_length", "a vector holds a RES of 4 to 16 octets (TS 33.102 6.3.7)")
        } else if it.tuak_iterations == 0 {
            ("tuak_iterations", "expected 1 to 255")
        } else if it.temporary_key_seconds == 0 {
            ("temporary_key_seconds", "expected at least 1")
        } else {
            it.milenage.check()?;
            return Ok(Self(it));
        };
        Err(Invalid::new(reason).of(field))
    }
}

impl Deref for Profile {
    type Target = Parameters;

    fn deref(&self) -> &Parameters {
        &self.0
    }
}
