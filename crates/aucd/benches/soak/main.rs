//! Drives every protocol at once, injects seeded faults, and keeps a ledger of every vector:
//! `cargo bench --bench soak [-- OPTIONS]`. docs/soak.md says what it checks.
//!
//! It runs on Linux. The Patroni stores need Debian's patroni, etcd-server and postgresql.

mod clerk;
mod faults;
mod ims_and_wifi;
mod ledger;
mod nodes;
mod report;
mod site;

use std::{
    sync::Arc,
    thread::{self, sleep},
    time::Duration,
};

use clap::Parser;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    faults::Fault,
    ledger::Ledger,
    report::Report,
    site::{Site, Store},
};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// What a daemon's peak memory may gain in the last sixth of the run.
const MEMORY_ALLOWANCE: u64 = 32 << 20;

#[derive(Parser)]
struct Options {
    #[arg(long, value_enum, default_value_t = Store::Sqlite)]
    store: Store,
    /// The least number of vectors to get
    #[arg(long, default_value_t = 10_000_000)]
    vectors: u64,
    /// The number of faults to draw, and at least one of each kind. One that misses its moment is
    /// not counted
    #[arg(long, default_value_t = 100)]
    faults: usize,
    /// It decides the faults, their order and their lengths
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The run fails if it takes longer
    #[arg(long, default_value_t = 120)]
    minutes: u64,
    /// Begins by putting back a plain copy of a SQLite store, so that the run must fail
    #[arg(long, conflicts_with = "store")]
    break_counters: bool,
    /// Another build to try
    #[arg(long, default_value = env!("CARGO_BIN_EXE_aucd"))]
    aucd: String,
    /// Cargo passes this.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

fn main() {
    let options = Options::parse();
    // Whatever the run is waiting for then fails.
    thread::spawn(move || {
        sleep(Duration::from_secs(options.minutes * 60));
        eprintln!("the time is up");
        aucd_rig::end_children();
    });
    let mut rng = StdRng::seed_from_u64(options.seed);
    let ledger = Arc::new(Ledger::new(&mut rng));
    let mut site = Site::start(&options.aucd, options.store, ledger.clone());
    let mut report = Report::new();

    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let _entered = runtime.enter();
    let endpoints = site.endpoints();
    endpoints.iter().for_each(|endpoints| nodes::start(endpoints, &ledger));
    clerk::start(&endpoints, &ledger);
    site.await_service();
    if options.break_counters {
        site.put_back_a_plain_copy();
    }

    let faults = Fault::draw(options.store, options.faults, &mut rng);
    let mut memory_before = Vec::new();
    for (done, fault) in faults.iter().enumerate() {
        if done == faults.len() * 5 / 6 {
            memory_before = site.peak_memory();
        }
        // A round of the full load begins, so that the fault meets it.
        ledger.entries().due = u64::MAX;
        sleep(Duration::from_millis(200));
        ledger.entries().due = options.vectors * (done as u64 + 1) / faults.len() as u64;
        ledger.take_longest_gap();
        let has_struck = fault.inject(&mut site, Duration::from_millis(rng.random_range(0..1000)));
        site.await_service();
        if has_struck {
            report.note(*fault, ledger.take_longest_gap());
        }

        while ledger.is_behind() {
            site.assert_sound();
            sleep(Duration::from_millis(10));
        }
        eprintln!("{}: {fault}, {} vectors", done + 1, ledger.vectors());
    }

    ledger.close();
    let sessions = site.await_no_connections();
    site.assert_sound();
    let memory: Vec<_> = memory_before.into_iter().zip(site.peak_memory()).collect();
    report.print(&ledger, &memory, sessions);
    assert!(
        memory.iter().all(|(before, after)| *after <= before + MEMORY_ALLOWANCE),
        "memory has grown"
    );
}
