//! The command line: `aucd serve`, and the commands that operate a daemon or its store.

mod arguments;
mod cli;
mod client;
mod commands;
mod output;
mod process;
mod store_args;

use std::{io::Write, process::ExitCode};

use aucd_aka::{looks_like_key, redact};

/// The exit status for a wrong PIN, EX_NOPERM. The systemd unit does not start the daemon again
/// after it.
const WRONG_PIN: u8 = 77;

/// Runs the command that the process's arguments name. `version` is that of the binary.
pub fn main(version: &'static str) -> ExitCode {
    match run(version) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::Closed>() => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {}", output::describe(&error));
            match error.downcast_ref() {
                Some(aucd_store::Error::WrongPin(_)) => WRONG_PIN.into(),
                _ => ExitCode::FAILURE,
            }
        }
    }
}

fn run(version: &'static str) -> anyhow::Result<()> {
    process::harden()?;
    let cli = cli::Cli::from_arguments(version).unwrap_or_else(|error| refuse_arguments(&error));
    let runtime = cli.runtime()?.enable_all().build()?;
    let outcome = runtime.block_on(cli.run(version));
    // A reader may still be waiting for standard input.
    runtime.shutdown_background();
    outcome
}

/// clap repeats an argument that it refuses, which may be a key in the wrong place.
fn refuse_arguments(error: &clap::Error) -> ! {
    let message = error.to_string();
    if !error.use_stderr() || !looks_like_key(&message) {
        error.exit();
    }
    let _ = write!(std::io::stderr(), "{}", redact(&message));
    std::process::exit(error.exit_code())
}
