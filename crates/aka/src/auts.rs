//! AUTS and resynchronisation (TS 33.102 6.3.3 and 6.3.5).

use subtle::ConstantTimeEq;

use crate::{
    Amf, Auts, AutsConcealment, Functions, Rand, Sqn,
    functions::{Ak, Mac},
    octets::{take, xor},
};

/// The synchronisation failure indication: the challenge that the card refused, and its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SyncFailure {
    pub rand: Rand,
    pub auts: Auts,
}

/// Proof that MAC-S was right. Only this can reset a counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VerifiedAuts(Sqn);

impl VerifiedAuts {
    pub fn sqn_ms(self) -> Sqn {
        self.0
    }
}

/// What steps 1 to 5 of 6.3.5 decide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resync {
    Reset(VerifiedAuts),
    AlreadyInRange,
    AutsInvalid,
}

/// A [`Resync`] as it is reported and recorded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray, strum::FromRepr)]
#[strum(serialize_all = "kebab-case")]
#[repr(i32)]
pub enum ResyncOutcome {
    Reset = 1,
    AlreadyInRange = 2,
    AutsInvalid = 3,
}

impl Resync {
    pub fn outcome(self) -> ResyncOutcome {
        match self {
            Self::Reset(_) => ResyncOutcome::Reset,
            Self::AlreadyInRange => ResyncOutcome::AlreadyInRange,
            Self::AutsInvalid => ResyncOutcome::AutsInvalid,
        }
    }

    /// TS 33.102 6.3.5, step 5: the counter from which step 6 goes on.
    pub fn apply(self, sqn_he: Sqn) -> Sqn {
        match self {
            Self::Reset(verified) => verified.sqn_ms(),
            Self::AlreadyInRange | Self::AutsInvalid => sqn_he,
        }
    }
}

impl Functions<'_> {
    /// TS 33.102 6.3.5, steps 1 to 4.
    pub fn resynchronise(&self, sqn_he: Sqn, failure: &SyncFailure) -> Resync {
        // Steps 2 and 3 are what keeps a replayed AUTS from winding the counter back.
        if sqn_he.is_in_range_of(self.claimed_sqn_ms(failure), self.profile) {
            return Resync::AlreadyInRange;
        }
        self.verify_auts(failure).map_or(Resync::AutsInvalid, Resync::Reset)
    }

    /// TS 33.102 6.3.5, step 4.
    pub fn verify_auts(&self, failure: &SyncFailure) -> Option<VerifiedAuts> {
        let sqn_ms = self.claimed_sqn_ms(failure);
        let xmac_s = self.set().f1_star(&failure.rand, sqn_ms, Amf::ZERO);
        bool::from(xmac_s.ct_eq(&failure.auts.0[6..])).then_some(VerifiedAuts(sqn_ms))
    }

    /// TS 33.102 6.3.3, figure 10.
    pub(crate) fn auts(&self, rand: &Rand, sqn_ms: Sqn) -> Auts {
        let mac_s = self.set().f1_star(rand, sqn_ms, Amf::ZERO);
        let mut auts = [0; 14];
        auts[..6].copy_from_slice(&xor(sqn_ms.to_octets(), self.auts_ak(rand, mac_s)));
        auts[6..].copy_from_slice(&mac_s);
        Auts(auts)
    }

    /// TS 33.102 6.3.5, step 1.
    fn claimed_sqn_ms(&self, SyncFailure { rand, auts }: &SyncFailure) -> Sqn {
        Sqn::from_octets(xor(take(&auts.0, 0), self.auts_ak(rand, take(&auts.0, 6))))
    }

    fn auts_ak(&self, rand: &Rand, mac_s: Mac) -> Ak {
        match self.profile.auts_concealment {
            AutsConcealment::F5Star => self.set().f5_star(rand),
            AutsConcealment::None => [0; 6],
            AutsConcealment::F5OfMacS => {
                let mut padded = Rand([0; 16]);
                padded.0[..8].copy_from_slice(&mac_s);
                self.set().f2345(&padded).1
            }
        }
    }
}
