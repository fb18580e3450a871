use std::time::Duration;

use anyhow::Result;
use aucd_aka::Imsi;
use aucd_lab::{
    bench::{Benchmark, Protocol},
    load::Procedure,
};
use clap::{Args, value_parser};

use super::test_cards::with_cards;
use crate::client::Client;

/// It asks for five quintets at a time, for subscribers of its own drawn uniformly, and checks a
/// sample with a software USIM. It takes all the capacity that the daemon has.
#[derive(Args)]
pub struct Bench {
    /// Send the load to this GSUP address. The subscribers are still made over gRPC
    #[arg(long, value_name = "ADDR", group = "protocol")]
    gsup: Option<String>,
    /// Or to this Diameter address, in clear, for one EPS vector at a time
    #[arg(long, value_name = "ADDR", group = "protocol")]
    diameter: Option<String>,
    /// Or to this Nudm address, in clear, for one 5G vector at a time
    #[arg(long, value_name = "ADDR", group = "protocol")]
    sbi: Option<String>,
    /// Count whole attaches: each answer with vectors is followed by a location update
    #[arg(long)]
    attach: bool,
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
        let protocol = self.gsup.map(Protocol::Gsup).or(self.diameter.map(Protocol::Diameter));
        let benchmark = Benchmark {
            protocol: protocol.or(self.sbi.map(Protocol::Sbi)).unwrap_or(Protocol::Grpc),
            procedure: if self.attach { Procedure::Attach } else { Procedure::Vectors },
            first_imsi: self.first_imsi,
            subscribers: self.subscribers,
            in_flight: self.in_flight.into(),
            duration: Duration::from_secs(self.seconds),
        };
        let cards = benchmark.cards(self.client.connect().await?)?;
        let report = with_cards(&cards, benchmark.run(&cards)).await?;
        self.client.format.show(&report.figures)?;
        report.verdict
    }
}
