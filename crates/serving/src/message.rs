//! What the parties tell each other. How it is encoded on a radio link is the caller's business.

use aucd_aka::{Autn, Auts, EpsVector, Imsi, Plmn, Quintet, Rand, Res, Secret, kdf};
use aucd_api::{AccessType, FailureCause};

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Vlr,
    Sgsn,
    /// An MME, with the network to which its KASME is bound.
    Mme(Plmn),
}

/// The caller's number for one phone's signalling connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Link(pub u64);

/// A location, routing or tracking area. A TMSI means something only together with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Area(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tmsi(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Identity {
    Permanent(Imsi),
    Temporary(Area, Tmsi),
}

/// Pairs an answer from the home network with its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub(crate) imsi: Imsi,
    pub(crate) number: u64,
}

impl Ticket {
    pub fn imsi(&self) -> Imsi {
        self.imsi
    }
}

/// From a node to a phone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Downlink {
    /// Asks for the IMSI (TS 33.102 6.2).
    IdentityRequest,
    /// An authentication request (TS 33.102 6.3.3). `ksi` is the key set identifier, or eKSI, of
    /// the keys to come.
    Challenge { rand: Rand, autn: Autn, ksi: u8 },
    /// Allocates a TMSI (TS 33.102 6.1.2).
    NewTmsi(Area, Tmsi),
    /// Tells the phone to delete its TMSI (TS 33.102 6.1.3).
    DeleteTmsi,
}

/// From a phone to a node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Uplink {
    Identity(Imsi),
    Response(Res),
    MacFailure,
    SyncFailure(Auts),
    /// An MME's challenge had the AMF separation bit clear.
    NotForEps,
    TmsiStored,
    TmsiDeleted,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Vector {
    Umts(Quintet),
    Eps(EpsVector),
}

impl Vector {
    pub(crate) fn parts(&self) -> (Rand, Autn, &Res) {
        match self {
            Self::Umts(it) => (it.rand, it.autn, &it.xres),
            Self::Eps(it) => (it.rand, it.autn, &it.xres),
        }
    }

    pub(crate) fn into_context(self, ksi: u8) -> SecurityContext {
        match self {
            Self::Umts(Quintet { ck, ik, .. }) => SecurityContext::Umts { ksi, ck, ik },
            Self::Eps(EpsVector { kasme, .. }) => SecurityContext::Eps { ksi, kasme },
        }
    }
}

/// The keys that an authentication leaves at both ends.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SecurityContext {
    Umts { ksi: u8, ck: Secret<16>, ik: Secret<16> },
    Eps { ksi: u8, kasme: Secret<32> },
}

impl SecurityContext {
    pub fn ksi(&self) -> u8 {
        let (Self::Umts { ksi, .. } | Self::Eps { ksi, .. }) = self;
        *ksi
    }

    /// The GSM ciphering keys Kc (by c3) and Kc128 (TS 33.102 B.5), for a UMTS context.
    pub fn gsm_keys(&self) -> Option<(Secret<8>, Secret<16>)> {
        let Self::Umts { ck, ik, .. } = self else { return None };
        Some((kdf::c3(ck, ik), kdf::kc128(ck, ik)))
    }
}

/// The user identity response of TS 33.102 6.3.4.
#[derive(Clone, Debug)]
pub struct Transfer {
    pub imsi: Imsi,
    /// The unused vectors, oldest first.
    pub vectors: Vec<Vector>,
    pub context: Option<SecurityContext>,
}

/// An authentication failure report (TS 33.102 6.3.6). [`crate::Home`] adds the node's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FailureReport {
    pub imsi: Imsi,
    pub cause: FailureCause,
    pub access_type: AccessType,
    pub reattempt: bool,
    pub rand: Rand,
}
