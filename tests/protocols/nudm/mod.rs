//! Nudm, under a real core's requests and a mock core's servers.

mod callbacks;
mod captures;
mod nrf;
mod services;

use aucd_rig::Workdir;

pub fn with_sbi(workdir: &Workdir) -> Workdir {
    workdir.with("AUCD_SBI_LISTEN", "127.0.0.1:0")
}
