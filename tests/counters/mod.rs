//! No SQN is issued twice, and one resynchronisation is enough.

mod authentication;
mod crashes;
mod damage;
mod durability;
mod every_protocol;
mod generations;
pub mod restores;
