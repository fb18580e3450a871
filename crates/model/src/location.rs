//! Which node serves a subscriber, and how a node learns that it no longer does.

use std::collections::BTreeMap;

use aucd_aka::Imsi;

use crate::{Contact, NodeName, Time};

/// The requesting node type of TS 33.102 6.3.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Domain {
    Cs = 1,
    Ps = 2,
}

/// A subscriber is served by at most one node of each kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum LocationKind {
    Vlr = 1,
    Sgsn = 2,
    Mme = 3,
    Amf = 4,
    SCscf = 5,
}

impl LocationKind {
    /// The domain that a subscriber must be allowed in.
    pub fn domain(self) -> Domain {
        if self == Self::Vlr { Domain::Cs } else { Domain::Ps }
    }
}

/// The 2G and 3G node of that domain.
impl From<Domain> for LocationKind {
    fn from(domain: Domain) -> Self {
        match domain {
            Domain::Cs => Self::Vlr,
            Domain::Ps => Self::Sgsn,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    pub node: NodeName,
    pub contact: Option<Contact>,
    /// When the node last registered.
    pub time: Time,
}

pub type Locations = BTreeMap<LocationKind, Location>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum CancelReason {
    /// Another node serves the subscriber now.
    Moved = 1,
    /// The subscriber is barred, deleted, flagged or no longer allowed in the domain.
    Withdrawn = 2,
}

/// Word to a node that it no longer serves a subscriber.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cancellation {
    pub imsi: Imsi,
    pub kind: LocationKind,
    pub node: NodeName,
    pub contact: Option<Contact>,
    pub reason: CancelReason,
    pub time: Time,
}

impl Cancellation {
    pub fn new(imsi: Imsi, kind: LocationKind, location: Location, reason: CancelReason) -> Self {
        let Location { node, contact, .. } = location;
        Self { imsi, kind, node, contact, reason, time: Time::now() }
    }
}
