//! Software cards roam between serving nodes, against a real daemon.

mod compare;
mod ladder;
mod records;
mod world;

use anyhow::{Result, anyhow};
use aucd_aka::{Imsi, Named, Profile, Sqn, Usim};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};
use tonic::transport::Channel;

use self::{
    records::Records,
    world::{Fault, World},
};
use crate::{Report, TestCards, progress};

/// The name of the simulation's profile, and the start of each node's name.
const NAME: &str = "aucd-simulate";

pub struct Simulation {
    pub first_imsi: Imsi,
    pub cards: u64,
    /// Authentications of each card.
    pub rounds: u64,
    /// The same seed gives the same moves and faults.
    pub seed: u64,
}

impl Simulation {
    /// [`Self::compare`] needs cards that have temporary keys.
    pub fn cards(&self, channel: Channel, have_temporary_keys: bool) -> Result<TestCards> {
        let temporary_key_uses = have_temporary_keys.then_some(compare::USES);
        let profile =
            aucd_api::Profile { name: NAME.into(), temporary_key_uses, ..Default::default() };
        TestCards::new(channel, profile, self.first_imsi, self.cards)
    }

    /// The costs of AKA and of temporary-key AKA, on the same moves.
    pub async fn compare(&self, cards: &TestCards) -> Result<Value> {
        let usims = usims(cards).await?;
        let costs = compare::run(&cards.channel(), cards, usims, self.rounds, self.seed).await?;
        Ok(json!({ "costs": costs }))
    }

    /// `roaming` and `faults` are the percentages of authentications that meet a move and a fault.
    pub async fn roam(&self, cards: &TestCards, roaming: u32, faults: u32) -> Result<Report> {
        let mut world = self.world(cards).await?;
        let records = Records::from_now(cards.channel()).await?;
        let mut rng = StdRng::seed_from_u64(self.seed);
        let mut site_indexes: Vec<_> =
            (0..self.cards).map(|_| rng.random_range(0..world::NODES)).collect();
        let bar =
            progress("roaming", Some(self.rounds * self.cards), "{human_pos} authentications");
        for _ in 0..self.rounds {
            for (card, site_index) in bar.wrap_iter(site_indexes.iter_mut().enumerate()) {
                if rng.random_ratio(roaming, 100) {
                    *site_index = (*site_index + rng.random_range(1..world::NODES)) % world::NODES;
                }
                let fault = Fault::ALL.choose(&mut rng).filter(|_| rng.random_ratio(faults, 100));
                world.authenticate(card, *site_index, fault.copied()).await?;
            }
        }
        let mut summary = world.summary();
        let mut stranded = 0;
        for (card, site_index) in site_indexes.iter().enumerate() {
            stranded += u64::from(!world.authenticate(card, *site_index, None).await?);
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
        let verdict = match stranded {
            _ if !stored.equals(&world.sent) => {
                Err(anyhow!("the daemon has not stored what the nodes sent"))
            }
            0 => Ok(()),
            _ => Err(anyhow!("{stranded} cards fail although the faults have stopped")),
        };
        Ok(Report { figures: Value::Object(summary), verdict })
    }

    /// Takes one card through a move and each fault, and draws its messages.
    pub async fn ladder(&self, cards: &TestCards) -> Result<String> {
        let mut world = self.world(cards).await?;
        let mut drawing = ladder::heading();
        for (title, node, fault) in [
            ("The first attach: the node fetches a batch of vectors", 0, None),
            ("A call: the node takes an unused vector, and aucd hears nothing", 0, None),
            ("A move: the old node hands over the IMSI and its unused vectors", 1, None),
            ("A message is lost on the radio", 1, Some(Fault::RadioLoss)),
            ("The card has jumped ahead: one resynchronisation fixes it", 1, Some(Fault::Jump)),
            ("Someone plays an old challenge again: the card refuses it", 1, Some(Fault::Replay)),
            ("A card with another key claims the IMSI", 1, Some(Fault::WrongKey)),
        ] {
            world.ladder = Some(String::new());
            world.authenticate(0, node, fault).await?;
            drawing +=
                &format!("\n\n{title}\n{}", world.ladder.take().unwrap_or_default().trim_end());
        }
        Ok(drawing)
    }

    async fn world(&self, cards: &TestCards) -> Result<World> {
        Ok(World::new(&cards.channel(), usims(cards).await?, 5, StdRng::seed_from_u64(self.seed)))
    }
}

/// Makes a software USIM for each card, at the value of its counter, which an earlier run may have
/// raised.
async fn usims(cards: &TestCards) -> Result<Vec<(Imsi, Usim)>> {
    let mut usims = Vec::new();
    let mut token = Some(String::new());
    while let Some(page) = cards.page(&mut token).await? {
        for subscriber in page {
            let imsi = subscriber.imsi.parse()?;
            let mut usim = Usim::new(cards.credentials(imsi)?, Profile::default())?;
            usim.jump_to(Sqn::new(subscriber.sqn_he())?);
            usims.push((imsi, usim));
        }
    }
    Ok(usims)
}
