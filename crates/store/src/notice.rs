//! What one replica tells the others.

use aucd_aka::{Imsi, named_enum};

use crate::{Domain, NodeName};

named_enum! {
    pub enum CancelReason {
        /// Another node serves the subscriber now.
        Moved = (1, "moved"),
        /// The subscriber is barred, deleted, flagged or no longer allowed in the domain.
        Withdrawn = (2, "withdrawn"),
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// For the node that serves, or served, a subscriber: a cancellation or, with no reason,
    /// word that the subscriber's data has changed.
    Subscriber { imsi: Imsi, domain: Domain, node: NodeName, cancel: Option<CancelReason> },
    /// Profiles, nodes or home network keys have changed.
    Catalogue,
}

impl Notice {
    /// At most 160 octets, where NOTIFY allows 8,000.
    pub(crate) fn encode(&self) -> String {
        match self {
            Self::Subscriber { imsi, domain, node, cancel } => {
                format!("{} {imsi} {domain} {node}", cancel.map_or("changed", CancelReason::name))
            }
            Self::Catalogue => "catalogue".into(),
        }
    }

    /// `None` for what a later version may send.
    pub(crate) fn decode(text: &str) -> Option<Self> {
        match text.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["catalogue"] => Some(Self::Catalogue),
            [what, imsi, domain, node] => Some(Self::Subscriber {
                imsi: imsi.parse().ok()?,
                domain: domain.parse().ok()?,
                node: node.parse().ok()?,
                cancel: if what == "changed" { None } else { Some(what.parse().ok()?) },
            }),
            _ => None,
        }
    }
}
