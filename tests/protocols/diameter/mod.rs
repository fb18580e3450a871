//! Diameter, under a client of our own and under peers that we did not write.

mod base;
mod cx;
mod peers;
mod s6a;

use aucd_rig::Workdir;

pub fn with_diameter(workdir: &Workdir) -> Workdir {
    workdir.with("AUCD_DIAMETER_LISTEN", "127.0.0.1:0")
}
