//! The arithmetic of 3GPP authentication and key agreement (TS 33.102 6.3).
//!
//! There is no IO, no async and no clock here, and randomness is an argument.

mod auts;
#[cfg(test)]
mod conformance;
mod credentials;
mod diagnosis;
mod functions;
mod imsi;
mod invalid;
pub mod kdf;
mod milenage;
mod named;
mod network;
mod octets;
mod profile;
mod redact;
mod scrub;
mod self_test;
mod sqn;
pub mod suci;
pub mod temporary_key;
mod tuak;
mod usim;
mod vector;
mod xor;

pub use auts::{Resync, ResyncOutcome, SyncFailure, VerifiedAuts};
pub use credentials::{Algorithm, Credentials, OperatorKey};
pub use diagnosis::{Capture, Diagnosis, Verdict, diagnose};
pub use functions::{Functions, Response};
pub use imsi::Imsi;
pub use invalid::Invalid;
pub use milenage::MilenageConstants;
pub use named::Named;
pub use network::{NetworkName, Plmn};
pub use octets::{Amf, Autn, Auts, Key, Rand, Res, Secret, parse_hex};
pub use profile::{AutsConcealment, GsmDerivation, IndPolicy, Parameters, Profile};
pub use redact::{looks_like_key, redact};
pub use scrub::scrubbed;
pub use self_test::self_test;
pub use sqn::{Exhausted, Sqn, SqnRun};
pub use usim::{Rejection, Usim};
pub use vector::{EapAkaPrimeVector, EpsVector, FiveGVector, Quintet, Triplet};
