//! Closed-loop load: requests for vectors or whole attaches, for subscribers drawn uniformly, with
//! a fixed number in flight. It treats every server alike, and knows no key.
//!
//! A benchmark is only as fast as its load, so this is a crate apart from `aucd-lab`, which gets
//! less optimisation. The futures are boxed so that they are compiled here.

mod diameter;
mod grpc;
mod gsup;
mod sbi;

use std::{
    collections::BTreeMap,
    error::Error,
    time::{Duration, Instant},
};

use aucd_aka::{Imsi, Plmn, Quintet};
use bytes::BytesMut;
use hdrhistogram::Histogram;
use rand::RngExt;
use tokio::{io::AsyncReadExt, net::TcpStream, time::timeout};

pub use self::{
    diameter::diameter,
    grpc::grpc,
    gsup::gsup,
    sbi::{sbi, sbi_by_suci},
};

const QUINTETS: usize = 5;
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(30);

type Result<T, E = Box<dyn Error + Send + Sync>> = std::result::Result<T, E>;

/// What counts as one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Procedure {
    Vectors,
    /// The vectors, and then the location update with the subscriber's data.
    Attach,
}

#[derive(Clone, Debug)]
pub struct Workload {
    pub procedure: Procedure,
    pub node: String,
    pub first: Imsi,
    pub subscribers: u64,
    pub in_flight: usize,
    /// No request is sent after this.
    pub duration: Duration,
    /// One answer in this many is handed to the caller. With zero, none is.
    pub sample: u64,
}

impl Workload {
    fn draw(&self) -> Imsi {
        self.first.offset(rand::rng().random_range(0..self.subscribers)).unwrap_or(self.first)
    }

    fn is_attach(&self) -> bool {
        self.procedure == Procedure::Attach
    }

    /// Whether the answer that has this many before it is one of the sample.
    fn takes(&self, earlier: u64) -> bool {
        earlier.checked_rem(self.sample) == Some(0)
    }
}

#[derive(Debug)]
pub struct Outcome {
    /// Requests that were served to their end.
    pub served: u64,
    /// A sample of the subscribers whose attach was served.
    pub attached: Vec<Imsi>,
    /// How many answers had vectors.
    batches: u64,
    /// The requests that were not served, counted by the answer that they got.
    pub unserved: BTreeMap<String, u64>,
    /// Why the run ended early, if it did.
    pub broken: Option<String>,
    pub elapsed: Duration,
    /// The latency of every answer, in microseconds.
    latencies: Histogram<u64>,
}

impl Outcome {
    fn new() -> Self {
        Self {
            served: 0,
            attached: Vec::new(),
            batches: 0,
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

    /// Times `run`, and records its error as the reason why it ended early.
    async fn of(run: impl AsyncFnOnce(&mut Self) -> Result<()>) -> Self {
        let start = Instant::now();
        let mut outcome = Self::new();
        let broken = run(&mut outcome).await.err().map(|why| why.to_string());
        Self { broken, elapsed: start.elapsed(), ..outcome }
    }

    /// Counts an answer with vectors, and returns whether it is one of the sample.
    fn count_vectors(&mut self, workload: &Workload) -> bool {
        self.batches += 1;
        workload.takes(self.batches - 1)
    }

    /// Records a request's last answer, or the error that came instead.
    fn finish(&mut self, workload: &Workload, request: Sent, answer: Result<(), String>) {
        let _ = self.latencies.record(request.time.elapsed().as_micros() as u64);
        match answer {
            Ok(()) => {
                if workload.is_attach() && workload.takes(self.served) {
                    self.attached.push(request.imsi);
                }
                self.served += 1;
            }
            Err(refusal) => *self.unserved.entry(refusal).or_default() += 1,
        }
    }
}

#[derive(Clone, Copy)]
struct Sent {
    imsi: Imsi,
    /// When the request's first message was sent.
    time: Instant,
}

/// Takes what the server has sent.
async fn receive(stream: &mut TcpStream, received: &mut BytesMut) -> Result<()> {
    received.reserve(256 << 10);
    match timeout(RESPONSE_TIMEOUT, stream.read_buf(received)).await.or(Err("no answer"))?? {
        0 => Err("the server closed the connection".into()),
        _ => Ok(()),
    }
}

async fn connect(address: &str) -> Result<TcpStream> {
    let stream = timeout(RESPONSE_TIMEOUT, TcpStream::connect(address)).await??;
    stream.set_nodelay(true)?;
    Ok(stream)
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
