//! `aucd bench`: a daemon's rate and latency.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use aucd_aka::{Imsi, Profile, Quintet, Response, Usim};
use aucd_load::{Outcome, Plan};
use clap::{Args, value_parser};
use serde_json::json;

use crate::{client::Client, output::progress, test_cards::TestCards};

/// Of the profile, and of the node.
const NAME: &str = "aucd-bench";
const SAMPLE: u64 = 256;

/// It asks for five quintets at a time, for subscribers of its own drawn uniformly, and checks a
/// sample with a software USIM. It takes all the capacity that the daemon has.
#[derive(Args)]
pub struct Bench {
    /// Send the load to this GSUP address. The subscribers are still made over gRPC
    #[arg(long, value_name = "ADDR")]
    gsup: Option<String>,
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    #[arg(value_parser = value_parser!(u64).range(1..=10_000_000))]
    subscribers: u64,
    /// Requests that are sent before any is answered
    #[arg(long, value_name = "N", default_value_t = 256)]
    #[arg(value_parser = value_parser!(u16).range(1..=4096))]
    in_flight: u16,
    #[arg(long, value_name = "N", default_value_t = 10)]
    #[arg(value_parser = value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// Where the test subscribers start. The run is refused if the range holds a real one
    #[arg(long, value_name = "IMSI", default_value = "001990000000000")]
    first_imsi: Imsi,
    #[command(flatten)]
    client: Client,
}

impl Bench {
    pub async fn run(self) -> Result<()> {
        let channel = self.client.connect().await?;
        let profile = aucd_api::Profile { name: NAME.into(), ..Default::default() };
        let cards = TestCards::new(channel.clone(), profile, self.first_imsi, self.subscribers)?;
        let plan = Plan {
            node: NAME.into(),
            first: self.first_imsi,
            subscribers: self.subscribers,
            in_flight: self.in_flight.into(),
            duration: Duration::from_secs(self.seconds),
            sample: SAMPLE,
        };
        let (mut checked, mut wrong) = (0, 0);
        let measure = async {
            let (bar, start) =
                (progress("measuring", Some(self.seconds), "{pos} s"), Instant::now());
            let mut inspect = |imsi, quintets: Vec<_>| {
                bar.set_position(start.elapsed().as_secs());
                checked += quintets.len();
                wrong += usize::from(check(&cards, imsi, &quintets).is_none());
            };
            Ok(match &self.gsup {
                Some(address) => aucd_load::gsup(address, &plan, &mut inspect).await,
                None => aucd_load::grpc(channel, &plan, &mut inspect).await,
            })
        };
        let outcome = cards.during(measure).await?;
        if let Some(cause) = &outcome.broken {
            bail!("the connection under load failed: {cause}");
        }
        self.report(&outcome, checked)?;
        ensure!(wrong == 0, "the software USIM refused {wrong} batches");
        let unserved: Vec<_> =
            outcome.unserved.iter().map(|(what, n)| format!("{n} got {what}")).collect();
        ensure!(unserved.is_empty(), "not every request was served: {}", unserved.join(", "));
        Ok(())
    }

    fn report(&self, outcome: &Outcome, checked: usize) -> Result<()> {
        let latency = |percentile| outcome.latency(percentile).as_micros() as u64;
        self.client.format.show(&json!({
            "protocol": if self.gsup.is_some() { "gsup" } else { "grpc" },
            "subscribers": self.subscribers,
            "in_flight": self.in_flight,
            "served": outcome.served,
            "unserved": outcome.unserved.values().sum::<u64>(),
            "requests_per_second": outcome.rate() as u64,
            "p50_us": latency(50.0),
            "p90_us": latency(90.0),
            "p99_us": latency(99.0),
            "max_us": latency(100.0),
            "quintets_checked": checked,
        }))
    }
}

/// `None` unless a new card takes the quintets in their order, and agrees on every value.
fn check(cards: &TestCards, imsi: Imsi, quintets: &[Quintet]) -> Option<()> {
    let mut usim = Usim::new(cards.credentials(imsi).ok()?, Profile::default()).ok()?;
    quintets.iter().try_for_each(|it| {
        let Response { res, ck, ik } = usim.authenticate(&it.rand, &it.autn).ok()?;
        (res == it.xres && ck == it.ck && ik == it.ik).then_some(())
    })
}
