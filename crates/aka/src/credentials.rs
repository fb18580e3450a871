//! A subscriber's long-term keys.

use crate::{Invalid, Key, Profile, milenage, octets::take, tuak};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum Algorithm {
    /// Milenage (TS 35.206).
    #[default]
    Milenage = 1,
    /// TUAK (TS 35.231).
    Tuak = 2,
    /// The test algorithm of TS 34.108 8.1.2. One exchange gives K away.
    Xor = 3,
}

/// The operator's part of the keys, as it was given. For TUAK these are TOP and TOPc.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OperatorKey {
    Op(Key),
    Opc(Key),
    /// There is no operator key, as for XOR.
    None,
}

/// K and OPc with the lengths that their algorithm needs. OP is never kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credentials {
    algorithm: Algorithm,
    k: Key,
    opc: Option<Key>,
}

impl Credentials {
    /// Checks the keys, and derives OPc from OP. The profile matters only to TUAK, whose iteration
    /// count goes into TOPc.
    pub fn new(
        algorithm: Algorithm,
        k: Key,
        operator: OperatorKey,
        profile: &Profile,
    ) -> Result<Self, Invalid> {
        let check = |field, key: &Key, octets: usize| match key.expose().len() {
            got if got == octets => Ok(()),
            got => Err(Invalid::new(format!(
                "{field}: {algorithm} takes {} hex digits, got {}",
                octets * 2,
                got * 2
            ))),
        };
        if algorithm != Algorithm::Tuak {
            check("k", &k, 16)?;
        }
        let opc = match (algorithm, operator) {
            (Algorithm::Xor, OperatorKey::None) => None,
            (Algorithm::Xor, _) => {
                return Err(Invalid::new("xor takes neither OP nor OPc").of("opc"));
            }
            (_, OperatorKey::None) => {
                return Err(Invalid::new(format!("{algorithm} needs either OPc or OP")).of("opc"));
            }
            (Algorithm::Milenage, OperatorKey::Op(op)) => {
                check("op", &op, 16)?;
                Some(milenage::derive_opc(&k, take(op.padded(), 0)))
            }
            (Algorithm::Tuak, OperatorKey::Op(top)) => {
                check("op", &top, 32)?;
                Some(tuak::derive_topc(&k, &top, profile.tuak_iterations))
            }
            (_, OperatorKey::Opc(opc)) => {
                check("opc", &opc, if algorithm == Algorithm::Tuak { 32 } else { 16 })?;
                Some(opc)
            }
        };
        Ok(Self { algorithm, k, opc })
    }

    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    pub fn k(&self) -> &Key {
        &self.k
    }

    /// OPc or TOPc.
    pub fn opc(&self) -> Option<&Key> {
        self.opc.as_ref()
    }
}
