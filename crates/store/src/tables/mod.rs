//! The tables, each with its record type and its methods on [`crate::Tx`].

mod advances;
mod cards;
mod data_keys;
mod events;
mod home_keys;
mod imports;
mod nodes;
mod nonces;
mod profiles;
mod subscribers;

pub use advances::{Advance, Advances, Break, Lineage};
pub use cards::Card;
pub use events::{
    AccessType, AuditRecord, Cursor, Event, EventFilter, FailureCause, FailureReport, Recorded,
    ResyncRecord,
};
pub use imports::{ImportId, PendingImport};
pub use nodes::{Enrolled, Node, NodeKind};
pub use profiles::{NamedProfile, ProfileId};
pub use subscribers::{Location, Stored, Subscriber, SubscriberFilter};
