//! Each front end, under clients of our own and under peers that we did not write.

mod cancellations;
pub mod diameter;
mod gsup;
pub mod hostapd;
mod location;
pub mod nudm;
mod osmocom;
mod published;
