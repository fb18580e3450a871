//! Real processes on loopback, for tests and benchmarks. Each ends when its value is dropped, and
//! whatever goes wrong is a panic.

mod daemon;
mod osmo_hlr;
mod postgres;
mod process;
mod relay;

pub use crate::{
    daemon::{Daemon, Place},
    osmo_hlr::OsmoHlr,
    postgres::Postgres,
    process::{Process, Ran, run, wait_for},
    relay::Relay,
};
