//! Runs aucd and its peers in turn under the same client, and prints the table of
//! docs/performance.md: `cargo bench --bench compare [-- PART...]`.
//!
//! It needs Debian's osmo-hlr, postgresql and sqlite3.

mod idle;
mod stores;

use std::{
    net::{SocketAddr, TcpListener, TcpStream},
    process::Command,
    time::{Duration, Instant},
};

use aucd_lab::load::{Outcome, Workload};
use aucd_rig::{OsmoHlr, Postgres, Process, wait_for};
use clap::{Parser, ValueEnum};
use rustix::process::Signal;
use tonic::transport::Endpoint;

use crate::stores::{MILLION, Stores};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const IN_FLIGHT: usize = 256;

#[derive(Parser)]
struct Options {
    /// [default: all]
    parts: Vec<Part>,
    /// Of each run
    #[arg(long, default_value_t = 15)]
    seconds: u64,
    /// Of each side
    #[arg(long, default_value_t = 3)]
    runs: usize,
    #[arg(long, hide = true)]
    idle: Option<SocketAddr>,
    /// Cargo passes this.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Gsup,
    Latency,
    Grpc,
    Postgres,
    Import,
    Scale,
}

fn main() {
    let options = Options::parse();
    if let Some(address) = options.idle {
        return idle::serve(address);
    }
    let stores = Stores::new();
    println!("| Measure | aucd | Peer | Ratio |\n|---|---|---|---|");
    for part in if options.parts.is_empty() { Part::value_variants() } else { &options.parts } {
        match part {
            Part::Gsup => {
                options.against_osmo_hlr(&stores, "GSUP on SQLite", &stores.sqlite().serve("").gsup)
            }
            Part::Latency => options.latency(&stores),
            Part::Grpc => options.grpc(&stores),
            Part::Postgres => options.postgres(&stores),
            Part::Import => options.import(&stores),
            Part::Scale => options.scale(&stores),
        }
    }
}

impl Options {
    fn against_osmo_hlr(&self, stores: &Stores, what: &str, address: &str) {
        let osmo = OsmoHlr::start(stores.osmo_hlr());
        let runs = self.in_turn([address, &osmo.gsup], |at| self.gsup(at, MILLION, IN_FLIGHT));
        row(&format!("{what}, requests/s"), "osmo-hlr", &runs, Outcome::rate);
        row(&format!("{what}, p99 in µs"), "osmo-hlr", &runs, |it| micros(it, 99.0));
    }

    fn latency(&self, stores: &Stores) {
        let (aucd, osmo) = (stores.sqlite().serve(""), OsmoHlr::start(stores.osmo_hlr()));
        let runs = self.in_turn([&aucd.gsup, &osmo.gsup], |at| self.gsup(at, MILLION, 1));
        row("GSUP with one in flight, median in µs", "osmo-hlr", &runs, |it| micros(it, 50.0));
    }

    fn grpc(&self, stores: &Stores) {
        let free = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let _idle =
            Process::spawn(Command::new(std::env::current_exe().unwrap()).args(["--idle", &free]));
        wait_for("the idle server", || TcpStream::connect(&free).ok());
        let aucd = stores.sqlite().serve("");
        let runs = self.in_turn([&aucd.grpc, &free], |at| {
            let mut outcome = block_on(async {
                let channel = Endpoint::from_shared(format!("http://{at}")).unwrap().connect_lazy();
                aucd_lab::load::grpc(channel, &self.workload(MILLION, IN_FLIGHT), &mut |_, _| {})
                    .await
            });
            if *at == free {
                outcome.served = outcome.unserved.remove("0 quintets").unwrap();
            }
            whole(outcome)
        });
        row("gRPC on SQLite, requests/s", "idle tonic", &runs, Outcome::rate);
    }

    fn postgres(&self, stores: &Stores) {
        let postgres = Postgres::start();
        let aucd = stores.empty().with("AUCD_DATABASE", postgres.url()).serve("");
        stores.import(&aucd, MILLION);
        postgres.sql("VACUUM ANALYZE; CHECKPOINT;");
        self.against_osmo_hlr(stores, "GSUP on Postgres", &aucd.gsup);
    }

    fn import(&self, stores: &Stores) {
        let runs = self.in_turn([true, false], |is_aucd| match is_aucd {
            true => stores.import(&stores.empty().serve(""), MILLION),
            false => stores.import_into_shell(MILLION),
        });
        row("Import of 1,000,000 rows, in ms", "sqlite3", &runs, |it| it.as_millis() as f64);
    }

    fn scale(&self, stores: &Stores) {
        let (place, sizes) = ([stores.empty(), stores.empty()], [10 * MILLION, MILLION]);
        let imports = [0, 1].map(|side| vec![stores.import(&place[side].serve(""), sizes[side])]);
        let (what, peer) = ("10,000,000 subscribers", "1,000,000");
        row(&format!("{what}: import in ms"), peer, &imports, |it| it.as_millis() as f64);
        let runs = self.in_turn([0, 1], |side| {
            let mut aucd = place[side].serve("");
            let (outcome, memory) =
                (self.gsup(&aucd.gsup, sizes[side], IN_FLIGHT), aucd.process.peak_memory());
            aucd.process.end(Signal::KILL);
            let start = Instant::now();
            let again = place[side].serve("");
            again.aucd("vectors 001010000000000").ok();
            (outcome, memory, start.elapsed())
        });
        row(&format!("{what}: GSUP requests/s"), peer, &runs, |it| it.0.rate());
        row(&format!("{what}: peak memory in MiB"), peer, &runs, |it| (it.1 >> 20) as f64);
        row(&format!("{what}: `kill -9` to a vector, in ms"), peer, &runs, |it| {
            it.2.as_millis() as f64
        });
    }

    fn in_turn<S: Copy, T>(&self, sides: [S; 2], run: impl Fn(S) -> T) -> [Vec<T>; 2] {
        let (ours, theirs) = (0..self.runs).map(|_| (run(sides[0]), run(sides[1]))).unzip();
        [ours, theirs]
    }

    fn gsup(&self, address: &str, subscribers: u64, in_flight: usize) -> Outcome {
        whole(block_on(aucd_lab::load::gsup(
            address,
            &self.workload(subscribers, in_flight),
            &mut |_, _| {},
        )))
    }

    fn workload(&self, subscribers: u64, in_flight: usize) -> Workload {
        let (first, duration) =
            ("001010000000000".parse().unwrap(), Duration::from_secs(self.seconds));
        Workload {
            node: "MSC-compare".into(),
            first,
            subscribers,
            in_flight,
            duration,
            sample: u64::MAX,
        }
    }
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

fn whole(outcome: Outcome) -> Outcome {
    let Outcome { broken, unserved, .. } = &outcome;
    assert!(broken.is_none() && unserved.is_empty(), "{broken:?} {unserved:?}");
    outcome
}

fn micros(outcome: &Outcome, percentile: f64) -> f64 {
    outcome.latency(percentile).as_micros() as f64
}

/// The medians go into the table, and each run's figure to standard error.
fn row<T>(what: &str, peer: &str, runs: &[Vec<T>; 2], figure: impl Fn(&T) -> f64) {
    let [ours, theirs] = runs.each_ref().map(|runs| {
        let mut figures: Vec<_> = runs.iter().map(&figure).collect();
        eprintln!("  {figures:.0?}");
        figures.sort_by(f64::total_cmp);
        figures[figures.len() / 2]
    });
    println!("| {what} | {ours:.0} | {peer}: {theirs:.0} | {:.2} |", ours / theirs);
}
