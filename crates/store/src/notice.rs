//! What one replica tells the others.

use aucd_aka::{Imsi, Named};
use aucd_model::{Cancellation, Contact, LocationKind, NodeName, PlanName, Successor, Time};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    Cancellation(Cancellation),
    /// For the node that serves a subscriber whose data has changed.
    Changed {
        imsi: Imsi,
        kind: LocationKind,
        node: NodeName,
    },
    /// For the followers of a subscriber whose data has changed.
    SdmDataChanged(Imsi),
    /// For the nodes that serve its subscribers.
    PlanChanged(PlanName),
    /// Profiles, plans, nodes, advances or home network keys have changed.
    Catalogue,
}

#[derive(Clone, Debug)]
pub struct ReceivedNotice {
    pub notice: Notice,
    /// False if it comes from another replica that [calls nodes back](crate::Store::claim_callbacks).
    pub needs_callback: bool,
}

impl From<Notice> for ReceivedNotice {
    fn from(notice: Notice) -> Self {
        Self { notice, needs_callback: true }
    }
}

impl Notice {
    /// Fields between tabs, which none of them can hold. At most 2,400 octets, where NOTIFY
    /// allows 8,000.
    pub(crate) fn encode(&self) -> String {
        match self {
            Self::Cancellation(Cancellation { imsi, kind, node, contact, successor, time }) => {
                let is_attach = successor.is_some_and(|it| it.is_attach);
                let successor = successor.map_or("", |it| it.kind.name());
                let contact = contact.as_ref().map_or("", Contact::as_str);
                format!(
                    "cancel\t{imsi}\t{kind}\t{node}\t{contact}\t{successor}\t{is_attach}\t{}",
                    time.0
                )
            }
            Self::Changed { imsi, kind, node } => format!("changed\t{imsi}\t{kind}\t{node}"),
            Self::SdmDataChanged(imsi) => format!("followed\t{imsi}"),
            Self::PlanChanged(name) => format!("plan\t{name}"),
            Self::Catalogue => "catalogue".into(),
        }
    }

    /// `None` for what another version may send.
    pub(crate) fn decode(text: &str) -> Option<Self> {
        Some(match text.split('\t').collect::<Vec<_>>()[..] {
            ["cancel", imsi, kind, node, contact, successor, is_attach, time] => {
                Self::Cancellation(Cancellation {
                    imsi: imsi.parse().ok()?,
                    kind: LocationKind::from_name(kind).ok()?,
                    node: node.parse().ok()?,
                    contact: contact.parse().ok(),
                    successor: LocationKind::from_name(successor)
                        .ok()
                        .map(|kind| Successor { kind, is_attach: is_attach == "true" }),
                    time: Time(time.parse().ok()?),
                })
            }
            ["changed", imsi, kind, node] => Self::Changed {
                imsi: imsi.parse().ok()?,
                kind: LocationKind::from_name(kind).ok()?,
                node: node.parse().ok()?,
            },
            ["followed", imsi] => Self::SdmDataChanged(imsi.parse().ok()?),
            ["plan", name] => Self::PlanChanged(name.parse().ok()?),
            ["catalogue"] => Self::Catalogue,
            _ => return None,
        })
    }
}
