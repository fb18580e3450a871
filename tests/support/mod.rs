//! What the tests share: a card, the nodes' ends of each protocol, load, and test data.

pub mod card;
pub mod console_client;
pub mod diameter_node;
pub mod files;
pub mod gsup_node;
pub mod ledger;
pub mod network_function;
pub mod scripts;
pub mod secured;
pub mod socket;
pub mod sqlite;
