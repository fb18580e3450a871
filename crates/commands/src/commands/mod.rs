//! The operator's commands, a file to each.

pub mod bench;
pub mod certs;
pub mod compute;
pub mod console;
pub mod diagnose;
pub mod events;
pub mod export;
mod generate;
pub mod health;
pub mod home_key;
mod import;
pub mod keys;
pub mod manual;
pub mod node;
pub mod plan;
pub mod profile;
pub mod serve;
pub mod simulate;
pub mod store;
pub mod subscriber;
mod test_cards;
pub mod vectors;
