//! A daemon's rate and latency, with a sample of its vectors checked by a software USIM.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use aucd_aka::{EpsVector, FiveGVector, Imsi, Profile, Quintet, Response, Usim, kdf};
use serde_json::{Value, json};
use tonic::transport::Channel;

use crate::{
    Report, TestCards,
    load::{self, Outcome, Procedure, Workload},
    progress,
};

/// The name of the benchmark's profile, and of its node.
const NAME: &str = "aucd-bench";
const SAMPLE: u64 = 256;

/// Where the load goes. The subscribers are always made over gRPC.
pub enum Protocol {
    Grpc,
    Gsup(String),
    Diameter(String),
    Sbi(String),
}

pub struct Benchmark {
    pub protocol: Protocol,
    pub procedure: Procedure,
    pub first_imsi: Imsi,
    pub subscribers: u64,
    pub in_flight: usize,
    pub duration: Duration,
}

impl Benchmark {
    pub fn cards(&self, channel: Channel) -> Result<TestCards> {
        let profile = aucd_api::Profile { name: NAME.into(), ..Default::default() };
        TestCards::new(channel, profile, self.first_imsi, self.subscribers)
    }

    pub async fn run(&self, cards: &TestCards) -> Result<Report> {
        let workload = Workload {
            procedure: self.procedure,
            node: NAME.into(),
            first: self.first_imsi,
            subscribers: self.subscribers,
            in_flight: self.in_flight,
            duration: self.duration,
            sample: SAMPLE,
        };
        let bar = progress("measuring", Some(self.duration.as_secs()), "{pos} s");
        let start = Instant::now();
        let mut checked = 0;
        let mut wrong = 0;
        let mut judge_answer = |imsi, vectors: usize, check: &dyn Fn(&mut Usim) -> Option<()>| {
            bar.set_position(start.elapsed().as_secs());
            checked += vectors;
            let usim =
                cards.credentials(imsi).ok().and_then(|it| Usim::new(it, Profile::default()).ok());
            wrong += usize::from(usim.and_then(|mut usim| check(&mut usim)).is_none());
        };
        let mut inspect = |imsi, quintets: Vec<_>| {
            judge_answer(imsi, quintets.len(), &|usim| check_quintets(usim, &quintets));
        };
        let outcome = match &self.protocol {
            Protocol::Grpc => load::grpc(cards.channel(), &workload, &mut inspect).await,
            Protocol::Gsup(address) => load::gsup(address, &workload, &mut inspect).await,
            Protocol::Diameter(address) => {
                let mut inspect =
                    |imsi, vector| judge_answer(imsi, 1, &|usim| check_eps(usim, &vector));
                load::diameter(address, &workload, &mut inspect).await
            }
            Protocol::Sbi(address) => {
                let mut inspect =
                    |imsi, vector| judge_answer(imsi, 1, &|usim| check_five_g(usim, &vector));
                load::sbi(address, &workload, &mut inspect).await
            }
        };
        if let Some(cause) = &outcome.broken {
            bail!("the connection under load failed: {cause}");
        }
        Ok(Report { figures: self.figures(&outcome, checked), verdict: judge(&outcome, wrong) })
    }

    fn figures(&self, outcome: &Outcome, checked: usize) -> Value {
        let latency = |percentile| outcome.latency(percentile).as_micros() as u64;
        let protocol = match self.protocol {
            Protocol::Grpc => "grpc",
            Protocol::Gsup(_) => "gsup",
            Protocol::Diameter(_) => "diameter",
            Protocol::Sbi(_) => "sbi",
        };
        json!({
            "protocol": protocol,
            "attach": self.procedure == Procedure::Attach,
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
        })
    }
}

fn judge(outcome: &Outcome, wrong: usize) -> Result<()> {
    ensure!(wrong == 0, "the software USIM refused {wrong} batches");
    let unserved: Vec<_> =
        outcome.unserved.iter().map(|(what, n)| format!("{n} got {what}")).collect();
    ensure!(unserved.is_empty(), "not every request was served: {}", unserved.join(", "));
    Ok(())
}

/// `None` unless a new card takes the quintets in their order, and agrees on every value.
fn check_quintets(usim: &mut Usim, quintets: &[Quintet]) -> Option<()> {
    quintets.iter().try_for_each(|it| {
        let Response { res, ck, ik } = usim.authenticate(&it.rand, &it.autn).ok()?;
        (res == it.xres && ck == it.ck && ik == it.ik).then_some(())
    })
}

fn check_eps(usim: &mut Usim, vector: &EpsVector) -> Option<()> {
    let Response { res, ck, ik } = usim.authenticate(&vector.rand, &vector.autn).ok()?;
    let kasme = kdf::kasme(&ck, &ik, &load::network(), &vector.autn);
    (res == vector.xres && kasme == vector.kasme).then_some(())
}

fn check_five_g(usim: &mut Usim, vector: &FiveGVector) -> Option<()> {
    let Response { res, ck, ik } = usim.authenticate(&vector.rand, &vector.autn).ok()?;
    let name = load::network().serving_network_name();
    let res_star = kdf::res_star(&ck, &ik, &name, &vector.rand, &res);
    (res_star == vector.xres_star && kdf::kausf(&ck, &ik, &name, &vector.autn) == vector.kausf)
        .then_some(())
}
