//! `aucd simulate`: software cards roam between serving nodes, against a real daemon.

mod compare;
mod ladder;
mod records;
mod world;

use anyhow::{Result, ensure};
use aucd_aka::{Imsi, Profile, Usim};
use clap::{Args, value_parser};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};
use tonic::transport::{Channel, Endpoint};

use self::{
    records::Records,
    world::{Fault, World},
};
use crate::{
    client::Client,
    daemon::Daemon,
    output::{progress, say},
    settings::Settings,
    test_cards::TestCards,
};

/// Of the profile, and the start of each node's name.
const NAME: &str = "aucd-simulate";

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
    pub async fn run(self) -> Result<()> {
        ensure!(!(self.ladder && self.client.format.json), "a ladder has no JSON form");
        if self.client.server.is_some() {
            return self.against(self.client.connect().await?).await;
        }
        let folder = tempfile::tempdir()?;
        let daemon = Daemon::start(Settings::temporary(folder.path())?, false).await?;
        let channel =
            Endpoint::from_shared(format!("http://{}", daemon.address))?.connect().await?;
        let outcome = self.against(channel).await;
        daemon.drain().await;
        outcome
    }

    async fn against(&self, channel: Channel) -> Result<()> {
        let temporary_key_uses = self.compare.then_some(compare::USES);
        let profile =
            aucd_api::Profile { name: NAME.into(), temporary_key_uses, ..Default::default() };
        let count = if self.ladder { 1 } else { self.cards };
        let cards = TestCards::new(channel.clone(), profile, self.first_imsi, count)?;
        let simulate = async {
            let usims = usims(&cards).await?;
            if self.compare {
                let costs = compare::run(&channel, &cards, usims, self.rounds, self.seed).await?;
                return self.client.format.show(&json!({ "costs": costs }));
            }
            let mut world = World::new(&channel, usims, 5, StdRng::seed_from_u64(self.seed));
            match self.ladder {
                true => explain(&mut world).await,
                false => self.roam(&mut world, channel.clone()).await,
            }
        };
        cards.during(simulate).await
    }

    async fn roam(&self, world: &mut World, channel: Channel) -> Result<()> {
        let records = Records::from_now(channel).await?;
        let mut rng = StdRng::seed_from_u64(self.seed);
        let mut places: Vec<_> =
            (0..self.cards).map(|_| rng.random_range(0..world::NODES)).collect();
        let bar =
            progress("roaming", Some(self.rounds * self.cards), "{human_pos} authentications");
        for _ in 0..self.rounds {
            for (card, place) in bar.wrap_iter(places.iter_mut().enumerate()) {
                if rng.random_ratio(self.roaming, 100) {
                    *place = (*place + rng.random_range(1..world::NODES)) % world::NODES;
                }
                let fault =
                    Fault::ALL.choose(&mut rng).filter(|_| rng.random_ratio(self.faults, 100));
                world.authenticate(card, *place, fault.copied()).await?;
            }
        }
        let mut summary = world.summary();
        let mut stranded = 0;
        for (card, place) in places.iter().enumerate() {
            stranded += u64::from(!world.authenticate(card, *place, None).await?);
        }
        let stored = records.stored().await?;
        let counts = [
            ("cards_failing_afterwards", stranded as usize),
            ("reports_sent", world.sent.reports.len()),
            ("reports_stored", stored.reports.len()),
            ("resyncs_sent", world.sent.resyncs.len()),
            ("resyncs_stored", stored.resyncs.len()),
        ];
        summary.extend(counts.map(|(name, count)| (name.into(), count.into())));
        self.client.format.show(&Value::Object(summary))?;
        ensure!(stored.equals(&world.sent), "the daemon has not stored what the nodes sent");
        ensure!(stranded == 0, "{stranded} cards fail although the faults have stopped");
        Ok(())
    }
}

/// Each as far on as its counter, which an earlier run may have moved.
async fn usims(cards: &TestCards) -> Result<Vec<(Imsi, Usim)>> {
    let (mut usims, mut token) = (Vec::new(), Some(String::new()));
    while let Some(page) = cards.page(&mut token).await? {
        for subscriber in page {
            let imsi = subscriber.imsi.parse()?;
            let mut usim = Usim::new(cards.credentials(imsi)?, Profile::default())?;
            usim.jump_to(aucd_aka::Sqn::new(subscriber.sqn_he())?);
            usims.push((imsi, usim));
        }
    }
    Ok(usims)
}

async fn explain(world: &mut World) -> Result<()> {
    world.ladder = Some(String::new());
    say!("{}", ladder::heading());
    for (title, node, fault) in [
        ("The first attach: the node fetches a batch of vectors", 0, None),
        ("A call: the node uses its stock, and aucd hears nothing", 0, None),
        ("A move: the old node hands over the IMSI and its unused vectors", 1, None),
        ("A message is lost on the radio", 1, Some(Fault::RadioLoss)),
        ("The card has jumped ahead: one resynchronisation mends it", 1, Some(Fault::Jump)),
        ("Someone plays an old challenge again: the card refuses it", 1, Some(Fault::Replay)),
        ("A card with another key claims the IMSI", 1, Some(Fault::WrongKey)),
    ] {
        world.authenticate(0, node, fault).await?;
        say!("\n{title}\n{}", world.ladder.replace(String::new()).unwrap_or_default().trim_end());
    }
    Ok(())
}
