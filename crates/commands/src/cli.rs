//! The commands, and where each is carried out.

use std::{env, thread::available_parallelism};

use anyhow::{Context, Result};
use clap::{Args, Command, CommandFactory, FromArgMatches, Parser, Subcommand};
use tokio::runtime::Builder;

use crate::{
    client::Client,
    commands::{
        bench::Bench, certs::Certs, compute::Compute, console::Console, diagnose::Diagnose, events,
        export::Export, health::Health, home_key, keys::Keys, manual, node, plan, profile,
        serve::Serve, simulate::Simulate, store, subscriber, vectors::Vectors,
    },
};

/// An HLR/AuC: it keeps subscribers' keys and counters, and hands out authentication vectors.
#[derive(Parser)]
#[command(name = "aucd", max_term_width = 100)]
pub enum Cli {
    /// Run the daemon
    Serve(Serve),
    /// Serve the web console, on loopback
    Console(Console),
    /// Add, import, find, show, change and delete subscribers
    Subscriber(Remote<subscriber::Command>),
    /// Get vectors, as a serving node would
    Vectors(Vectors),
    /// List failure reports, resynchronisations and refused requests
    Failures(events::Failures),
    /// List administrative changes
    Audit(events::Audit),
    /// Manage card profiles
    Profile(Remote<profile::Command>),
    /// Manage plans: the AMBRs, slices and APNs of 4G and 5G
    Plan(Remote<plan::Command>),
    /// List the serving nodes that hold an IND, or free one
    Node(Remote<node::Command>),
    /// Manage the home network keys that de-conceal SUCIs
    HomeKey(Remote<home_key::Command>),
    /// Find out why an authentication failed, from a captured exchange
    Diagnose(Diagnose),
    /// Ask whether the daemon is ready
    Health(Health),
    /// Let software cards roam between nodes, with faults
    Simulate(Simulate),
    /// Measure a daemon's rate and latency, on test subscribers
    Bench(Bench),
    /// Compute a vector, an OPc or the SQN_MS of an AUTS, with no daemon
    Compute(Compute),
    /// Make a starter CA, with server and client certificates
    Certs(Certs),
    /// Rotate the master key, or change the data key
    Keys(Keys),
    /// Copy a SQLite store, live or not
    Backup(store::Backup),
    /// Verify a store or a backup, and that its keys decrypt
    Check(store::Check),
    /// Write the whole store to a file, with its keys in the clear
    Export(Export),
    /// Advance every counter, after a disk snapshot has been put back
    AdvanceCounters(store::AdvanceCounters),
    /// Move a store from SQLite to Postgres
    MoveStore(store::MoveStore),
    /// Print completions for a shell
    Completions(manual::Completions),
    /// Write the man pages into a folder
    Man(manual::Man),
}

/// Subcommands that all go through the daemon.
#[derive(Args)]
pub struct Remote<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    client: Client,
}

impl Cli {
    fn definition(version: &'static str) -> Command {
        Self::command().version(version)
    }

    pub fn from_arguments(version: &'static str) -> Result<Self, clap::Error> {
        let mut definition = Self::definition(version);
        let mut matches = definition.try_get_matches_from_mut(env::args_os())?;
        Self::from_arg_matches_mut(&mut matches).map_err(|error| error.format(&mut definition))
    }

    pub fn runtime(&self) -> Result<Builder> {
        let Self::Serve(_) = self else { return Ok(Builder::new_current_thread()) };
        let threads = match env::var_os("TOKIO_WORKER_THREADS") {
            // One core is left to the database's thread, which every request waits for.
            None => available_parallelism().map_or(1, |it| it.get().max(2) - 1),
            Some(text) => (text.to_string_lossy().parse().ok())
                .filter(|threads| (1..=1024).contains(threads))
                .context("TOKIO_WORKER_THREADS must be a number from 1 to 1024")?,
        };
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(threads);
        Ok(builder)
    }

    pub async fn run(self, version: &'static str) -> Result<()> {
        match self {
            Self::Serve(it) => it.run(version).await,
            Self::Subscriber(it) => it.command.run(&it.client).await,
            Self::Console(it) => it.run().await,
            Self::Vectors(it) => it.run().await,
            Self::Failures(it) => it.run().await,
            Self::Audit(it) => it.run().await,
            Self::Profile(it) => it.command.run(&it.client).await,
            Self::Plan(it) => it.command.run(&it.client).await,
            Self::Node(it) => it.command.run(&it.client).await,
            Self::HomeKey(it) => it.command.run(&it.client).await,
            Self::Diagnose(it) => it.run().await,
            Self::Health(it) => it.run().await,
            Self::Simulate(it) => it.run(version).await,
            Self::Bench(it) => it.run().await,
            Self::Compute(it) => it.run(),
            Self::Certs(it) => it.run(),
            Self::Keys(it) => it.run().await,
            Self::Backup(it) => it.run().await,
            Self::Check(it) => it.run().await,
            Self::Export(it) => it.run().await,
            Self::AdvanceCounters(it) => it.run().await,
            Self::MoveStore(it) => it.run().await,
            Self::Completions(it) => it.run(Self::definition(version)),
            Self::Man(it) => it.run(Self::definition(version)),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn no_two_flags_clash() {
        super::Cli::command().debug_assert();
    }
}
