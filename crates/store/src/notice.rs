//! What one replica tells the others.

use aucd_aka::{Imsi, Named};
use aucd_model::{Cancellation, Contact, LocationKind, NodeName, PlanName, Time};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    Cancellation(Cancellation),
    /// For the node that serves a subscriber whose data has changed.
    Changed {
        imsi: Imsi,
        kind: LocationKind,
        node: NodeName,
    },
    /// For the nodes that serve its subscribers.
    PlanChanged(PlanName),
    /// Profiles, plans, nodes, advances or home network keys have changed.
    Catalogue,
}

impl Notice {
    /// Fields between tabs, which none of them can hold. At most 2,400 octets, where NOTIFY
    /// allows 8,000.
    pub(crate) fn encode(&self) -> String {
        match self {
            Self::Cancellation(Cancellation { imsi, kind, node, contact, successor, time }) => {
                let successor = successor.map_or("", LocationKind::name);
                let contact = contact.as_ref().map_or("", Contact::as_str);
                format!("cancel\t{imsi}\t{kind}\t{node}\t{contact}\t{successor}\t{}", time.0)
            }
            Self::Changed { imsi, kind, node } => format!("changed\t{imsi}\t{kind}\t{node}"),
            Self::PlanChanged(name) => format!("plan\t{name}"),
            Self::Catalogue => "catalogue".into(),
        }
    }

    /// `None` for what another version may send.
    pub(crate) fn decode(text: &str) -> Option<Self> {
        Some(match text.split('\t').collect::<Vec<_>>()[..] {
            ["cancel", imsi, kind, node, contact, successor, time] => {
                Self::Cancellation(Cancellation {
                    imsi: imsi.parse().ok()?,
                    kind: LocationKind::from_name(kind).ok()?,
                    node: node.parse().ok()?,
                    contact: contact.parse().ok(),
                    successor: LocationKind::from_name(successor).ok(),
                    time: Time(time.parse().ok()?),
                })
            }
            ["changed", imsi, kind, node] => Self::Changed {
                imsi: imsi.parse().ok()?,
                kind: LocationKind::from_name(kind).ok()?,
                node: node.parse().ok()?,
            },
            ["plan", name] => Self::PlanChanged(name.parse().ok()?),
            ["catalogue"] => Self::Catalogue,
            _ => return None,
        })
    }
}
