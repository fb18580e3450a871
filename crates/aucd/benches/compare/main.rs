//! Runs aucd and its peers in turn under the same client, and prints the table of
//! docs/performance.md: `cargo bench --bench compare [-- PART...]`.
//!
//! It needs Debian's osmo-hlr, postgresql and sqlite3.

mod idle;
mod runs;
mod stores;

use std::{
    net::{SocketAddr, TcpListener, TcpStream},
    process::Command,
    thread,
    time::{Duration, Instant},
};

use aucd_aka::suci::{HomeNetworkKey, Scheme, SupiOrSuci};
use aucd_lab::load::{
    Outcome,
    Procedure::{Attach, Vectors},
    Workload,
};
use aucd_rig::{Daemon, OsmoHlr, Postgres, Process, Workdir, wait_for};
use clap::{Parser, ValueEnum};
use rustix::process::Signal;

use crate::{
    runs::{Runs, gsup, micros, row, with_checkpoint},
    stores::{MILLION, Stores},
};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Options {
    /// [default: all]
    parts: Vec<Part>,
    #[command(flatten)]
    runs: Runs,
    #[arg(long, hide = true)]
    idle_tonic: Option<SocketAddr>,
    #[arg(long, hide = true)]
    idle_http2: Option<SocketAddr>,
    /// Cargo passes this.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Gsup,
    Latency,
    S6a,
    Grpc,
    Nudm,
    Suci,
    Postgres,
    Import,
    Scale,
}

fn main() {
    let options = Options::parse();
    if let Some(address) = options.idle_tonic {
        return idle::tonic(address);
    } else if let Some(address) = options.idle_http2 {
        return idle::http2(address);
    }
    let comparison = Comparison { runs: options.runs, stores: Stores::new() };
    println!("| Measure | aucd | Peer | Ratio |\n|---|---|---|---|");
    for part in if options.parts.is_empty() { Part::value_variants() } else { &options.parts } {
        match part {
            Part::Gsup => comparison.sqlite(),
            Part::Latency => comparison.latency(),
            Part::S6a => comparison.s6a(),
            Part::Grpc => comparison.grpc(),
            Part::Nudm => comparison.nudm(),
            Part::Suci => comparison.suci(),
            Part::Postgres => comparison.postgres(),
            Part::Import => comparison.import(),
            Part::Scale => comparison.scale(),
        }
    }
}

struct Comparison {
    runs: Runs,
    stores: Stores,
}

/// One run with a store of some size.
struct AtScale {
    outcome: Outcome,
    peak_memory: u64,
    restart: Duration,
}

impl Comparison {
    fn daemon(&self) -> Daemon {
        let flags = "--diameter-listen 127.0.0.1:0 --sbi-listen 127.0.0.1:0";
        let aucd = self.stores.sqlite().serve(flags);
        aucd.await_log("cache filled");
        aucd
    }

    fn sqlite(&self) {
        let aucd = self.daemon();
        self.against_osmo_hlr("SQLite", |load| gsup_with_fold(&aucd, load));
    }

    fn against_osmo_hlr(&self, database: &str, ours: impl Fn(&Workload) -> Outcome) {
        let osmo = OsmoHlr::start(self.stores.osmo_hlr());
        for (procedure, what) in [(Attach, "attaches"), (Vectors, "requests for vectors")] {
            let load = self.runs.workload(procedure);
            let runs = self.runs.in_turn(|| ours(&load), || gsup(&osmo.gsup, &load));
            row(&format!("GSUP on {database}, {what}/s"), "osmo-hlr", &runs, Outcome::rate);
            row("Their p99, in µs", "osmo-hlr", &runs, |it| micros(it, 99.0));
        }
    }

    fn latency(&self) {
        let aucd = self.daemon();
        let osmo = OsmoHlr::start(self.stores.osmo_hlr());
        let load = Workload { in_flight: 1, ..self.runs.workload(Vectors) };
        let runs = self.runs.in_turn(|| gsup(&aucd.gsup, &load), || gsup(&osmo.gsup, &load));
        row("GSUP with one in flight, median in µs", "osmo-hlr", &runs, |it| micros(it, 50.0));
    }

    fn s6a(&self) {
        let aucd = self.daemon();
        let address = aucd.address("diameter");
        self.attach_beside_gsup("S6a", &aucd, |load| {
            with_checkpoint(&aucd, load, |load| runs::s6a(&address, load))
        });
    }

    fn grpc(&self) {
        let (_idle, idle) = start_idle("--idle-tonic");
        let aucd = self.daemon();
        let load = self.runs.workload(Vectors);
        let runs = self.runs.in_turn(
            || with_checkpoint(&aucd, &load, |load| runs::grpc(&aucd.grpc, load, false)),
            || runs::grpc(&idle, &load, true),
        );
        row("gRPC, requests for vectors/s", "idle tonic", &runs, Outcome::rate);
        self.attach_beside_gsup("gRPC", &aucd, |load| runs::grpc(&aucd.grpc, load, false));
    }

    fn nudm(&self) {
        let (_idle, idle) = start_idle("--idle-http2");
        let aucd = self.daemon();
        let address = aucd.address("sbi");
        let load = self.runs.workload(Vectors);
        let runs = self.runs.in_turn(
            || with_checkpoint(&aucd, &load, |load| runs::nudm(&address, load)),
            || runs::nudm(&idle, &load),
        );
        row("Nudm, vectors by SUPI/s", "idle HTTP/2", &runs, Outcome::rate);
        self.attach_beside_gsup("Nudm", &aucd, |load| runs::nudm(&address, load));
    }

    fn attach_beside_gsup(
        &self,
        protocol: &str,
        aucd: &Daemon,
        run: impl Fn(&Workload) -> Outcome,
    ) {
        let load = self.runs.workload(Attach);
        let runs = self.runs.in_turn(|| run(&load), || gsup_with_fold(aucd, &load));
        row(&format!("{protocol}, attaches/s"), "aucd's GSUP", &runs, Outcome::rate);
    }

    /// Every request has the SUCI of TS 33.501 C.4.3, which is de-concealed afresh each time.
    fn suci(&self) {
        const KEY: &str = "c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d";
        const SUCI: &str = "suci-0-001-01-0-1-1-b2e92f836055a255837debf850b528997ce0201cb82adfe4be1f\
            587d07d8457dcb02352410cddd9e730ef3fa87";
        let aucd = self.stores.empty().serve("--sbi-listen 127.0.0.1:0");
        aucd.aucd(&format!("home-key add 1 --private-key {KEY}")).ok();
        aucd.aucd("subscriber generate 00101001002086 --count 1 --output keys.csv").ok();
        let key = HomeNetworkKey::new(Scheme::ProfileA, KEY.parse().unwrap()).unwrap();
        let Ok(SupiOrSuci::Concealed(suci)) = SUCI.parse() else { panic!("it is concealed") };
        let load = self.runs.workload(Vectors);
        let bare = || {
            let start = Instant::now();
            let rounds = (0..).take_while(|_| start.elapsed() < load.duration / 5);
            rounds.filter(|_| key.reveal(&suci).is_ok()).count() as f64
                / start.elapsed().as_secs_f64()
        };
        let runs = self
            .runs
            .in_turn(|| runs::nudm_by_suci(&aucd.address("sbi"), &load, SUCI).rate(), bare);
        row("Nudm, vectors by SUCI/s", "the key agreement on one core", &runs, |rate| *rate);
    }

    fn postgres(&self) {
        let postgres = Postgres::start();
        let aucd = self.stores.empty().with("AUCD_DATABASE", postgres.url()).serve("");
        self.stores.import(&aucd, MILLION);
        postgres.sql("VACUUM ANALYZE; CHECKPOINT;");
        // Postgres would begin a checkpoint of its own in only some of the runs.
        self.against_osmo_hlr("Postgres", |load| {
            thread::scope(|scope| {
                scope.spawn(|| {
                    thread::sleep(load.duration);
                    postgres.sql("CHECKPOINT")
                });
                gsup(&aucd.gsup, &Workload { duration: load.duration * 2, ..load.clone() })
            })
        });
    }

    fn import(&self) {
        let stores = &self.stores;
        let runs = self.runs.in_turn(
            || stores.import(&stores.empty().serve(""), MILLION),
            || stores.import_into_shell(MILLION),
        );
        row("Import of 1,000,000 rows, in ms", "sqlite3", &runs, |it| it.as_millis() as f64);

        let node = |is_importing: bool| {
            let aucd = stores.empty().serve("");
            aucd.aucd("subscriber generate 001020000000000 --count 10000 --output keys.csv").ok();
            let first = "001020000000000".parse().unwrap();
            let load = Workload {
                first,
                subscribers: 10_000,
                in_flight: 16,
                ..self.runs.workload(Attach)
            };
            thread::scope(|scope| {
                let import = scope.spawn(|| is_importing.then(|| stores.import(&aucd, MILLION)));
                // The worst second, so that no quiet one hides it.
                let second = Workload { duration: Duration::from_secs(1), ..load };
                let mut worst = micros(&gsup(&aucd.gsup, &second), 99.0);
                while !import.is_finished() {
                    worst = worst.max(micros(&gsup(&aucd.gsup, &second), 99.0));
                }
                worst
            })
        };
        let runs = self.runs.in_turn(|| node(true), || node(false));
        row("p99 of attaches in an import's worst second, in µs", "no import", &runs, |p99| *p99);
    }

    fn scale(&self) {
        let [large, small] = [10 * MILLION, MILLION].map(|size| (self.stores.located(size), size));
        let runs = self
            .runs
            .in_turn(|| self.at_scale(&large.0, large.1), || self.at_scale(&small.0, small.1));
        let peer = "1,000,000";
        row("10,000,000 subscribers, attaches/s", peer, &runs, |it| it.outcome.rate());
        row("Peak memory, in MiB", peer, &runs, |it| (it.peak_memory >> 20) as f64);
        row("From `kill -9` to a vector, in ms", peer, &runs, |it| it.restart.as_millis() as f64);
    }

    fn at_scale(&self, workdir: &Workdir, subscribers: u64) -> AtScale {
        let mut aucd = workdir.serve("");
        aucd.await_log("cache filled");
        let load = Workload { subscribers, ..self.runs.workload(Attach) };
        let outcome = gsup_with_fold(&aucd, &load);
        let peak_memory = aucd.process.peak_memory();
        aucd.process.end(Signal::KILL);
        let start = Instant::now();
        let again = workdir.serve("");
        again.aucd("vectors 001010000000000").ok();
        AtScale { outcome, peak_memory, restart: start.elapsed() }
    }
}

fn gsup_with_fold(aucd: &Daemon, load: &Workload) -> Outcome {
    with_checkpoint(aucd, load, |load| gsup(&aucd.gsup, load))
}

/// The server, and its address.
fn start_idle(flag: &str) -> (Process, String) {
    let free = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let server = Process::spawn(Command::new(std::env::current_exe().unwrap()).args([flag, &free]));
    wait_for("the idle server", || TcpStream::connect(&free).ok());
    (server, free)
}
