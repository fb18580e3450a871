//! The serving network's side of TS 33.102 6.1 to 6.3, for whoever writes a VLR, an SGSN or an MME.
//!
//! [`Node`] and [`Phone`] are state machines with no IO and no clock: messages and the time go in,
//! and [`Output`]s come out. [`Home`] is a thin client that carries a node's requests to aucd.
//! `examples/vlr.rs` joins the three.

mod home;
mod message;
mod node;
mod phone;
pub mod temporary_key;
mod tmsi;
mod visitor;

pub use aucd_aka::{
    Algorithm, Autn, Auts, Credentials, EpsVector, Imsi, Invalid, Key, OperatorKey, Plmn, Profile,
    Quintet, Rand, Res, Secret, Sqn, SyncFailure, Usim,
};
pub use aucd_api::{AccessType, FailureCause};

pub use crate::{
    home::{Home, Traffic},
    message::{
        Area, Downlink, FailureReport, Identity, Kind, Link, SecurityContext, Ticket, Tmsi,
        Transfer, Uplink, Vector,
    },
    node::{Failure, Node, Output},
    phone::Phone,
};
