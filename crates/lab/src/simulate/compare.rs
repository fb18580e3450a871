//! AKA and temporary-key AKA on the same moves. Each of two VLRs is a network of its own, so
//! nothing is handed over, and the old one forgets a card that has left.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use aucd_aka::{Imsi, Plmn, Usim};
use aucd_serving::{
    Home, Kind, Traffic,
    temporary_key::{Delegate, Handset},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};
use tonic::transport::Channel;

use super::{NAME, world::World};
use crate::{TestCards, progress};

/// How many authentications one temporary key is good for.
pub const USES: u32 = 1000;
const ROAMING: [u32; 3] = [1, 10, 50];
const BATCHES: [u32; 3] = [1, 5, 32];

/// The size of RAND, XRES, CK, IK and AUTN.
const QUINTET_BYTES: u64 = 16 + 8 + 16 + 16 + 16;
/// The size of K_temp, AUTN_HN, the two limits, Count and the key's time.
const KEY_BYTES: u64 = 16 + 26 + 8 + 4 + 8;

/// One authentication: the card, its node, and whether it has just come from the other.
type Step = (usize, usize, bool);

pub async fn run(
    channel: &Channel,
    cards: &TestCards,
    usims: Vec<(Imsi, Usim)>,
    rounds: u64,
    seed: u64,
) -> Result<Vec<Value>> {
    let bar =
        progress("comparing", Some((ROAMING.len() * (BATCHES.len() + 1)) as u64), "{pos}/{len}");
    let mut rows = Vec::new();
    for roaming in ROAMING {
        let trace = trace(usims.len(), rounds, roaming, seed);
        let mut row = |protocol, batch: u32, (traffic, held): (Vec<Traffic>, u64)| {
            let each = |total: u64| (total as f64 * 100.0 / trace.len() as f64).round() / 100.0;
            bar.inc(1);
            rows.push(json!({
                "roaming_percent": roaming,
                "protocol": protocol,
                "batch": batch,
                "home_messages": each(traffic.iter().map(|it| it.messages).sum()),
                "home_bytes": each(traffic.iter().map(|it| it.bytes).sum()),
                "node_bytes": each(held),
            }));
        };
        for batch in BATCHES {
            let world = World::new(channel, usims.clone(), batch, StdRng::seed_from_u64(seed));
            row("aka", batch, with_vectors(world, &usims, &trace).await?);
        }
        row("temporary_key", USES, with_keys(channel, cards, &usims, &trace).await?);
    }
    Ok(rows)
}

fn trace(cards: usize, rounds: u64, roaming: u32, seed: u64) -> Vec<Step> {
    let (mut rng, mut site_indexes) = (StdRng::seed_from_u64(seed), vec![0; cards]);
    let step = |card: usize| {
        let has_moved = rng.random_ratio(roaming, 100);
        site_indexes[card] ^= usize::from(has_moved);
        (card, site_indexes[card], has_moved)
    };
    (0..rounds).flat_map(|_| 0..cards).map(step).collect()
}

/// The nodes' traffic, and the sum of what the node holds of a card after each authentication.
async fn with_vectors(
    mut world: World,
    usims: &[(Imsi, Usim)],
    trace: &[Step],
) -> Result<(Vec<Traffic>, u64)> {
    let mut held = 0;
    for &(card, site, has_moved) in trace {
        let imsi = usims[card].0;
        if has_moved {
            world.sites[site ^ 1].node.forget(imsi);
        }
        ensure!(world.authenticate(card, site, None).await?, "{imsi} failed with no fault");
        held += world.sites[site].node.unused_vectors(imsi) as u64 * QUINTET_BYTES;
    }
    Ok((world.sites.iter().map(|site| site.home.traffic()).collect(), held))
}

async fn with_keys(
    channel: &Channel,
    cards: &TestCards,
    usims: &[(Imsi, Usim)],
    trace: &[Step],
) -> Result<(Vec<Traffic>, u64)> {
    let networks = [Plmn::new("001", "01")?, Plmn::new("001", "02")?];
    let (mut home, now) = (Home::new(channel.clone(), NAME, Kind::Vlr), Duration::ZERO);
    let party = |(imsi, _): &(Imsi, _)| Ok((Handset::new(*imsi, cards.credentials(*imsi)?), None));
    let mut parties: Vec<(Handset, Option<Delegate>)> =
        usims.iter().map(party).collect::<Result<_>>()?;
    let mut rng = rand::rng();
    for &(card, site, has_moved) in trace {
        let (handset, held) = &mut parties[card];
        let mut delegate = match held.take().filter(|_| !has_moved) {
            Some(delegate) => delegate,
            None => {
                let request = handset.request_key(&networks[site], &mut rng, now);
                Delegate::new(home.temporary_key(&request, &networks[site]).await?, now)
            }
        };
        let challenge = delegate.challenge(&mut rng, now).context("a key ran out too soon")?;
        let response = handset.respond(&challenge, now).ok().context("a card refused its node")?;
        ensure!(delegate.verify(&response.res) == Some(response), "a node refused its card");
        *held = Some(delegate);
    }
    Ok((vec![home.traffic()], trace.len() as u64 * KEY_BYTES))
}
