//! Which node serves a subscriber, and how a node learns that it no longer does.

use std::collections::BTreeMap;

use aucd_aka::Imsi;

use crate::{Contact, Imei, NodeName, Time};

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
    /// The AMF through which a phone is on Wi-Fi or a fixed line.
    #[strum(serialize = "non-3gpp-amf")]
    Non3gppAmf = 6,
    /// The server through which a phone on Wi-Fi reaches the 4G core.
    Aaa = 7,
}

impl LocationKind {
    /// The domain that a subscriber must be allowed in.
    pub fn domain(self) -> Domain {
        if self == Self::Vlr { Domain::Cs } else { Domain::Ps }
    }

    /// Whether a node of this kind can be sent a subscriber's sessions again when they change.
    pub fn uses_plan(self) -> bool {
        matches!(self, Self::Sgsn | Self::Mme)
    }
}

/// Gives the kind of 2G and 3G node that serves a domain.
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

impl Location {
    /// Whether this is the node with that name and contact. One node can come under two names: an
    /// AMF after a restart, or a Diameter node through two relays, each of which speaks for any.
    pub fn is_at(&self, kind: LocationKind, node: &NodeName, contact: Option<&Contact>) -> bool {
        let Some((known, given)) = self.contact.as_ref().zip(contact) else {
            return self.node == *node;
        };
        let is_same = match kind {
            LocationKind::Amf | LocationKind::Non3gppAmf => {
                known == given && self.node.owner() == node.owner()
            }
            // A Diameter node's contact starts with its host and its realm.
            _ => known.as_str().split(' ').take(2).eq(given.as_str().split(' ').take(2)),
        };
        is_same || self.node == *node
    }
}

/// A node's report that it serves a subscriber now.
#[derive(Clone, Debug)]
pub struct LocationUpdate {
    pub kind: LocationKind,
    pub contact: Option<Contact>,
    pub imei: Option<Imei>,
    /// The other kinds of node that the phone has left.
    pub displaces: Vec<LocationKind>,
    /// Whether the phone is known to begin afresh, so that nothing of it need be handed over.
    pub is_attach: bool,
}

impl LocationUpdate {
    /// An update that cancels no node but the previous one of its own kind.
    pub fn at(kind: LocationKind, contact: Contact) -> Self {
        Self { kind, contact: Some(contact), imei: None, displaces: Vec::new(), is_attach: false }
    }
}

/// Gives the update of a VLR, or of an SGSN that cannot share a phone with an MME (TS 23.401
/// D.3.5).
impl From<Domain> for LocationUpdate {
    fn from(domain: Domain) -> Self {
        let displaces = match domain {
            Domain::Cs => Vec::new(),
            Domain::Ps => vec![LocationKind::Mme, LocationKind::Amf],
        };
        Self { kind: domain.into(), contact: None, imei: None, displaces, is_attach: false }
    }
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

/// The node that has taken a subscriber over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Successor {
    pub kind: LocationKind,
    /// Whether the phone attached afresh at this node, so that nothing of it need be handed over.
    pub is_attach: bool,
}

/// A Cancel Location: a notification to a node that it no longer serves a subscriber.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cancellation {
    pub imsi: Imsi,
    pub kind: LocationKind,
    pub node: NodeName,
    pub contact: Option<Contact>,
    /// The new serving node, or `None` if the subscription was withdrawn.
    pub successor: Option<Successor>,
    pub time: Time,
}

impl Cancellation {
    pub fn new(
        imsi: Imsi,
        kind: LocationKind,
        location: Location,
        successor: Option<Successor>,
    ) -> Self {
        let Location { node, contact, .. } = location;
        Self { imsi, kind, node, contact, successor, time: Time::now() }
    }

    pub fn reason(&self) -> CancelReason {
        self.successor.map_or(CancelReason::Withdrawn, |_| CancelReason::Moved)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_s_cscf_is_the_same_through_any_relay_and_in_any_state() {
        let contact = |text: &str| Some(text.parse().unwrap());
        let location = Location {
            node: "a/scscf".parse().unwrap(),
            contact: contact("scscf ims pending"),
            time: Time(0),
        };
        let is_at = |text| {
            location.is_at(LocationKind::SCscf, &"b/scscf".parse().unwrap(), contact(text).as_ref())
        };
        assert!(is_at("scscf ims registered") && is_at("scscf ims"));
        assert!(!is_at("scscf other pending"));
    }
}
