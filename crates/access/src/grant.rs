//! What the settings allow the holder of a certificate.

use std::str::FromStr;

use aucd_aka::{Invalid, NetworkName, Plmn};
use aucd_model::NodeName;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Role {
    /// Gets vectors, reports failures and keeps locations.
    ServingNode,
    /// May do everything.
    Administrator,
    /// Gets and lists, and sees no vector.
    ReadOnly,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum VectorKind {
    Quintet,
    Triplet,
    Eps,
    FiveG,
    EapAkaPrime,
    TemporaryKey,
    Ims,
    EapAka,
}

/// A network for which a caller may get keys.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Network {
    /// A PLMN, which also covers its 5G serving network name.
    Plmn(Plmn),
    Name(NetworkName),
}

impl Network {
    pub(crate) fn covers(&self, wanted: &Self) -> bool {
        match (self, wanted) {
            (Self::Plmn(plmn), Self::Name(name)) => plmn.serving_network_name() == *name,
            _ => self == wanted,
        }
    }
}

impl FromStr for Network {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.bytes().all(|c| c.is_ascii_digit() || b"-/".contains(&c)) {
            true => text.parse().map(Self::Plmn),
            false => text.parse().map(Self::Name),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Grant {
    pub name: NodeName,
    /// A DNS name or the common name in the certificate.
    pub certificate: String,
    pub role: Role,
    /// The kinds of vector that the caller may get. `None` allows all.
    pub vectors: Option<Vec<VectorKind>>,
    /// The networks for which the caller may get keys. `None` allows all.
    pub networks: Option<Vec<Network>>,
    pub requests_per_second: Option<u32>,
}
