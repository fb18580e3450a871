//! What the process asks of the operating system.

use std::{fs, io};

use anyhow::{Context, Result};
use rustix::{
    fs::Mode,
    process::{Resource, Rlimit, Signal, getrlimit, setrlimit, umask},
};
use tokio::signal::unix::{SignalKind, signal};

/// Keeps keys out of core dumps, and new files from other users.
pub fn harden() -> Result<()> {
    umask(Mode::from_raw_mode(0o077));
    setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })
        .context("cannot turn core dumps off")?;
    // Linux ignores that limit when it pipes dumps to a program.
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)
        .context("cannot turn core dumps off")?;
    Ok(())
}

/// Raises the limit on open files, so that the settings limit connections. Also catches SIGXFSZ, so
/// that a file that cannot grow gives an error and does not kill the process.
pub fn prepare_to_serve() -> io::Result<()> {
    let files = getrlimit(Resource::Nofile);
    // Some systems name a maximum that they will not grant. The old limit then stays.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });
    signal(SignalKind::from_raw(Signal::XFSZ.as_raw())).map(drop)
}

/// Ends at the first SIGTERM, SIGINT or SIGHUP after this call.
pub fn interruption() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let hangup = (!ignores_hangup()).then(|| signal(SignalKind::hangup())).transpose()?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            Some(()) = async { hangup?.recv().await } => {}
        }
    })
}

/// Whether SIGHUP is ignored, as under `nohup`. Installing a handler would undo that.
fn ignores_hangup() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = ignored.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (Signal::HUP.as_raw() - 1) & 1 == 1)
}
