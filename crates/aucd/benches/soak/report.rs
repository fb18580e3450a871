//! The figures of a run.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use crate::{faults::Fault, ledger::Ledger};

pub struct Report {
    start: Instant,
    /// For each fault, the longest time with no vector.
    gaps: BTreeMap<Fault, Vec<Duration>>,
}

impl Report {
    pub fn new() -> Self {
        Self { start: Instant::now(), gaps: BTreeMap::new() }
    }

    pub fn note(&mut self, fault: Fault, gap: Duration) {
        self.gaps.entry(fault).or_default().push(gap);
    }

    /// `memory` has each daemon's peak before the last sixth of the faults, and after it.
    pub fn print(mut self, ledger: &Ledger, memory: &[(u64, u64)], sessions: Option<usize>) {
        let faults: usize = self.gaps.values().map(Vec::len).sum();
        let seconds = self.start.elapsed().as_secs();
        println!(
            "{} vectors and {faults} faults in {seconds} s, with no SEQ repeated",
            ledger.vectors()
        );
        let entries = ledger.entries();
        println!(
            "{} changes were read back; {} were lost where that is allowed",
            entries.changes, entries.tolerated_losses
        );
        for (before, after) in memory {
            println!("peak memory went from {} to {} MiB", before >> 20, after >> 20);
        }
        sessions.inspect(|sessions| {
            println!("at most {sessions} sessions of one replica were left on Postgres")
        });

        println!(
            "\n| Fault | Times | Seconds with no vector: median | Longest |\n|---|---|---|---|"
        );
        for (fault, gaps) in &mut self.gaps {
            gaps.sort();
            let [median, longest] =
                [gaps.len() / 2, gaps.len() - 1].map(|at| gaps[at].as_secs_f64());
            println!("| {fault} | {} | {median:.1} | {longest:.1} |", gaps.len());
        }
        println!("\n| Load | Replica | Vectors |\n|---|---|---|");
        for ((load, replica), vectors) in &entries.vectors {
            println!("| {load} | {replica} | {vectors} |");
        }
        println!("\n| Load | Refusal | Times |\n|---|---|---|");
        for ((load, answer), times) in &entries.refusals {
            println!("| {load} | {answer} | {times} |");
        }
    }
}
