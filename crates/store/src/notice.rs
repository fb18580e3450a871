//! What one replica tells the others.

use aucd_aka::{Imsi, Named};
use aucd_model::{Cancellation, Contact, LocationKind, NodeName, PlanName, Successor, Time};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    Cancellation(Cancellation),
    /// A subscriber's data has changed, and this serving node is to be told.
    Changed {
        imsi: Imsi,
        kind: LocationKind,
        node: NodeName,
    },
    /// A subscriber's data has changed, and its SDM subscriptions are to be notified.
    SdmDataChanged(Imsi),
    /// A plan has changed, and the nodes that serve its subscribers are to be told.
    PlanChanged(PlanName),
    /// Profiles, plans, nodes, advances or home network keys have changed.
    Catalogue,
}

#[derive(Clone, Debug)]
pub struct ReceivedNotice {
    pub notice: Notice,
    /// False if the notice comes from another replica that [makes its own
    /// callbacks](crate::Store::claim_callbacks).
    pub needs_callback: bool,
}

impl From<Notice> for ReceivedNotice {
    fn from(notice: Notice) -> Self {
        Self { notice, needs_callback: true }
    }
}

impl Notice {
    /// The fields are separated by tabs, which none of them can hold. The text has at most 2,400
    /// octets, where NOTIFY allows 8,000.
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

    /// `None` for a notice that is not understood, as one from another version may be.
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
