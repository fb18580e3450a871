//! Real processes on loopback, for tests and benchmarks. Each ends when its value is dropped, and
//! whatever goes wrong is a panic.

mod daemon;
mod http;
mod interrupts;
mod osmo_hlr;
mod patroni;
mod postgres;
mod process;
mod relay;

pub use crate::{
    daemon::{Daemon, Workdir},
    interrupts::retry_interrupted,
    osmo_hlr::OsmoHlr,
    patroni::{Member, Patroni},
    postgres::Postgres,
    process::{Process, Ran, end_children, limit_files, run, wait_for},
    relay::Relay,
};
