use anyhow::{Result, ensure};
use aucd_aka::Imsi;
use aucd_daemon::{Daemon, Settings};
use aucd_lab::simulate::Simulation;
use clap::{Args, value_parser};
use tonic::transport::{Channel, Endpoint};

use super::test_cards::with_cards;
use crate::{client::Client, output::say};

/// The cards are test subscribers of its own. With no --server it starts a temporary daemon. It
/// fails unless the daemon has stored exactly what the nodes sent, and every card authenticates
/// once the faults have stopped.
#[derive(Args)]
pub struct Simulate {
    #[arg(long, value_name = "N", default_value_t = 100)]
    #[arg(value_parser = value_parser!(u64).range(1..=100_000))]
    cards: u64,
    /// Authentications of each card
    #[arg(long, value_name = "N", default_value_t = 20)]
    #[arg(value_parser = value_parser!(u64).range(1..=1000))]
    rounds: u64,
    /// The same seed gives the same moves and faults
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How often a card has moved to another node
    #[arg(long, value_name = "PERCENT", default_value_t = 20, conflicts_with = "compare")]
    #[arg(value_parser = value_parser!(u32).range(0..=100))]
    roaming: u32,
    /// How many authentications meet a fault
    #[arg(long, value_name = "PERCENT", default_value_t = 10, conflicts_with = "compare")]
    #[arg(value_parser = value_parser!(u32).range(0..=100))]
    faults: u32,
    /// Take one card through a move and each fault, and draw its messages
    #[arg(long, conflicts_with_all = ["compare", "cards", "rounds", "roaming", "faults"])]
    ladder: bool,
    /// Compare the costs of AKA and of temporary-key AKA, on the same moves
    #[arg(long)]
    compare: bool,
    /// Where the test subscribers start. The run is refused if the range holds a real one
    #[arg(long, value_name = "IMSI", default_value = "001980000000000")]
    first_imsi: Imsi,
    #[command(flatten)]
    client: Client,
}

impl Simulate {
    pub async fn run(self, version: &'static str) -> Result<()> {
        ensure!(!(self.ladder && self.client.format.json), "a ladder has no JSON form");
        if self.client.connection.server.is_some() {
            return self.against(self.client.connect().await?).await;
        }
        let folder = tempfile::tempdir()?;
        let daemon = Daemon::start(Settings::temporary(folder.path())?, false, version).await?;
        let channel =
            Endpoint::from_shared(format!("http://{}", daemon.address))?.connect().await?;
        let outcome = self.against(channel).await;
        daemon.drain().await;
        outcome
    }

    async fn against(&self, channel: Channel) -> Result<()> {
        let simulation = Simulation {
            first_imsi: self.first_imsi,
            cards: if self.ladder { 1 } else { self.cards },
            rounds: self.rounds,
            seed: self.seed,
        };
        let cards = simulation.cards(channel, self.compare)?;
        if self.ladder {
            say!("{}", with_cards(&cards, simulation.ladder(&cards)).await?);
            return Ok(());
        }
        if self.compare {
            return self.client.format.show(&with_cards(&cards, simulation.compare(&cards)).await?);
        }
        let report = with_cards(&cards, simulation.roam(&cards, self.roaming, self.faults)).await?;
        self.client.format.show(&report.figures)?;
        report.verdict
    }
}
