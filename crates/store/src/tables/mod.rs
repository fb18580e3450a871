//! The tables, each with its methods on [`crate::Tx`].

mod cards;
mod census;
mod context_records;
mod data_keys;
mod events;
mod gaps;
mod home_keys;
mod imports;
mod locations;
mod nodes;
mod nonces;
mod pending_cancellations;
mod plans;
mod profiles;
mod retired;
mod search;
mod subscribers;

pub use cards::Card;
pub(crate) use census::CensusChanges;
pub use census::SubscriberCount;
pub use data_keys::REPLICA_SILENCE;
pub(crate) use data_keys::Wrapping;
pub use events::Event;
pub(crate) use gaps::lie_in_a_gap;
pub use imports::{ImportId, PendingImport};
pub(crate) use locations::{LocationChange, add_locations};
pub(crate) use pending_cancellations::select_pending_cancellations;
pub use plans::{NamedPlan, PlanId};
pub use profiles::{NamedProfile, ProfileId};
pub use search::NameMatches;
pub(crate) use subscribers::COLUMNS as SUBSCRIBER_COLUMNS;
pub use subscribers::{NewSubscriber, StoredSubscriber, SubscriberRow};
