//! Runs in turn, and their medians.

use std::time::Duration;

use aucd_lab::load::{self, Outcome, Procedure, Workload};
use aucd_rig::Daemon;
use clap::Args;
use tonic::transport::Endpoint;

use crate::stores::MILLION;

#[derive(Args)]
pub struct Runs {
    /// The length of each run. Some of aucd's go on for longer, to take in a checkpoint
    #[arg(long, default_value_t = 15)]
    pub seconds: u64,
    /// The number of runs of each side
    #[arg(long, default_value_t = 3)]
    runs: usize,
}

/// The results of aucd, and those of the peer.
pub type Sides<T> = [Vec<T>; 2];

impl Runs {
    pub fn in_turn<T>(&self, ours: impl Fn() -> T, theirs: impl Fn() -> T) -> Sides<T> {
        let (ours, theirs) = (0..self.runs).map(|_| (ours(), theirs())).unzip();
        [ours, theirs]
    }

    pub fn workload(&self, procedure: Procedure) -> Workload {
        Workload {
            procedure,
            node: "compare".into(),
            first: "001010000000000".parse().unwrap(),
            subscribers: MILLION,
            in_flight: 256,
            duration: Duration::from_secs(self.seconds),
            sample: 0,
        }
    }
}

/// Lengthens a run on SQLite so that a checkpoint of the journal falls due in it.
pub fn with_checkpoint(
    aucd: &Daemon,
    load: &Workload,
    run: impl Fn(&Workload) -> Outcome,
) -> Outcome {
    let checkpoints = || aucd.log().matches("checkpoint finished").count();
    let lasting = |duration| Workload { duration, ..load.clone() };
    let rate = run(&lasting(Duration::from_secs(2))).rate();
    let requests_per_fold = (load.subscribers / 2).min(1 << 22) as f64;
    let duration = load.duration.max(Duration::from_secs_f64(1.2 * requests_per_fold / rate));
    let before = checkpoints();
    let outcome = run(&lasting(duration));
    eprintln!("  {duration:.0?} with {} checkpoints", checkpoints() - before);
    outcome
}

pub fn gsup(address: &str, workload: &Workload) -> Outcome {
    whole(block_on(load::gsup(address, workload, &mut |_, _| {})))
}

pub fn s6a(address: &str, workload: &Workload) -> Outcome {
    whole(block_on(load::diameter(address, workload, &mut |_, _| {})))
}

pub fn nudm(address: &str, workload: &Workload) -> Outcome {
    whole(block_on(load::sbi(address, workload, &mut |_, _| {})))
}

pub fn nudm_by_suci(address: &str, workload: &Workload, suci: &str) -> Outcome {
    whole(block_on(load::sbi_by_suci(address, workload, suci)))
}

/// The idle server's empty answers count as served.
pub fn grpc(address: &str, workload: &Workload, is_idle: bool) -> Outcome {
    let mut outcome = block_on(async {
        let channel = Endpoint::from_shared(format!("http://{address}")).unwrap().connect_lazy();
        load::grpc(channel, workload, &mut |_, _| {}).await
    });
    if is_idle {
        outcome.served = outcome.unserved.remove("0 quintets").unwrap();
    }
    whole(outcome)
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

fn whole(outcome: Outcome) -> Outcome {
    let Outcome { broken, unserved, .. } = &outcome;
    assert!(broken.is_none() && unserved.is_empty(), "{broken:?} {unserved:?}");
    outcome
}

pub fn micros(outcome: &Outcome, percentile: f64) -> f64 {
    outcome.latency(percentile).as_micros() as f64
}

/// The medians go into the table, and each run's figure to standard error.
pub fn row<T>(what: &str, peer: &str, runs: &Sides<T>, figure: impl Fn(&T) -> f64) {
    let [ours, theirs] = runs.each_ref().map(|runs| {
        let mut figures: Vec<_> = runs.iter().map(&figure).collect();
        eprintln!("  {figures:.0?}");
        figures.sort_by(f64::total_cmp);
        figures[figures.len() / 2]
    });
    println!("| {what} | {ours:.0} | {peer}: {theirs:.0} | {:.2} |", ours / theirs);
}
