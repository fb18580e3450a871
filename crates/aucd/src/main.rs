//! The aucd binary. The commands are in `aucd-commands`, and the daemon is in `aucd-daemon`.

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    aucd_commands::main(env!("CARGO_PKG_VERSION"))
}
