//! Closed-loop load: requests for vectors, for subscribers drawn uniformly, with a fixed
//! number in flight. It treats every server alike, and knows no key.

mod diameter;
mod grpc;
mod gsup;
mod sbi;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use aucd_aka::{Imsi, Plmn, Quintet};
use hdrhistogram::Histogram;
use rand::RngExt;

pub use self::{diameter::diameter, grpc::grpc, gsup::gsup, sbi::sbi};

const QUINTETS: usize = 5;

#[derive(Clone, Debug)]
pub struct Workload {
    pub node: String,
    pub first: Imsi,
    pub subscribers: u64,
    pub in_flight: usize,
    /// No request is sent after this.
    pub duration: Duration,
    /// One answer in this many is handed to the caller.
    pub sample: u64,
}

impl Workload {
    fn draw(&self) -> Imsi {
        self.first.offset(rand::rng().random_range(0..self.subscribers)).unwrap_or(self.first)
    }
}

#[derive(Debug)]
pub struct Outcome {
    /// Requests that got their vectors.
    pub served: u64,
    /// The others, by what they got.
    pub unserved: BTreeMap<String, u64>,
    /// Why the run ended early, if it did.
    pub broken: Option<String>,
    pub elapsed: Duration,
    /// Of every answer, in microseconds.
    latencies: Histogram<u64>,
}

impl Outcome {
    fn new() -> Self {
        Self {
            served: 0,
            unserved: BTreeMap::new(),
            broken: None,
            elapsed: Duration::ZERO,
            latencies: Histogram::new(3).expect("three significant digits are allowed"),
        }
    }

    /// Requests served in a second.
    pub fn rate(&self) -> f64 {
        self.served as f64 / self.elapsed.as_secs_f64()
    }

    pub fn latency(&self, percentile: f64) -> Duration {
        Duration::from_micros(self.latencies.value_at_percentile(percentile))
    }

    /// Notes an answer, or what came in its place. True if it is one of the sample.
    fn note(&mut self, workload: &Workload, sent: Instant, answer: Result<(), String>) -> bool {
        let _ = self.latencies.record(sent.elapsed().as_micros() as u64);
        match answer {
            Ok(()) => {
                self.served += 1;
                (self.served - 1).is_multiple_of(workload.sample)
            }
            Err(refusal) => {
                *self.unserved.entry(refusal).or_default() += 1;
                false
            }
        }
    }
}

fn expect_quintets(count: usize) -> Result<(), String> {
    if count == QUINTETS { Ok(()) } else { Err(format!("{count} quintets")) }
}

/// The serving network that the load claims to be.
pub fn network() -> Plmn {
    Plmn::new("001", "01").expect("the test network is well formed")
}

/// Takes the answers of the sample.
pub type Inspector<'a, V = Vec<Quintet>> = &'a mut (dyn FnMut(Imsi, V) + Send);
