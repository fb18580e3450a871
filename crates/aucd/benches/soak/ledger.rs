//! What the daemons have answered: every SEQ of every card, and every refusal.

use std::{
    collections::BTreeMap,
    fmt::Write,
    ops::Range,
    sync::{Mutex, MutexGuard},
    time::{Duration, Instant},
};

use aucd_aka::{Algorithm, Autn, Credentials, Imsi, Key, OperatorKey, Profile, Rand, Usim};
use rand::{RngExt, rngs::StdRng};

/// The cards are few, so that requests for one card meet.
pub const CARDS: u64 = 4096;

/// No answer is on its way for as long as this.
const MAX_ANSWER_DELAY: Duration = Duration::from_secs(30);

/// A load, and the replica that it is on.
pub type Source = (&'static str, usize);

pub struct Ledger {
    first: Imsi,
    /// Each card's K and OPc.
    keys: Vec<[[u8; 16]; 2]>,
    usims: Vec<Usim>,
    entries: Mutex<Entries>,
}

#[derive(Default)]
pub struct Entries {
    /// The ranges of SEQ that each card was issued, in order and merged.
    issued: Vec<Vec<Range<u64>>>,
    /// For each card, the end of what was issued by `marked`, and by the time before that.
    marks: Vec<u64>,
    floors: Vec<u64>,
    marked: Option<Instant>,
    pub vectors: BTreeMap<Source, u64>,
    /// How many requests were served, for the loads that make whole attaches or the like.
    pub served: BTreeMap<Source, u64>,
    /// The error answers, counted by load and answer. A connection that fails is listed too, by its
    /// error.
    pub refusals: BTreeMap<(&'static str, String), u64>,
    /// Acknowledged changes that were found again.
    pub changes: u64,
    /// Acknowledged changes that were gone after a fault that may lose them.
    pub tolerated_losses: u64,
    /// This count rises as a fault that may lose changes begins and as it ends, so it is odd
    /// meanwhile.
    pub losses: u64,
    /// How many vectors there should be before the next fault.
    pub due: u64,
    last_vector: Option<Instant>,
    longest_gap: Duration,
    finding: Option<String>,
    is_closed: bool,
}

impl Ledger {
    pub fn new(rng: &mut StdRng) -> Self {
        let keys: Vec<[[u8; 16]; 2]> = (0..CARDS).map(|_| rng.random()).collect();
        let usims = keys.iter().map(usim).collect();
        let entries = Entries { issued: vec![Vec::new(); keys.len()], ..Entries::default() };
        Self { first: "001010000000000".parse().unwrap(), keys, usims, entries: entries.into() }
    }

    pub fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap()
    }

    pub fn imsi(&self, index: u64) -> Imsi {
        self.first.offset(index).unwrap()
    }

    pub fn draw(&self) -> Imsi {
        self.imsi(rand::random_range(0..CARDS))
    }

    /// A card that has seen no vector.
    pub fn usim(&self, imsi: Imsi) -> Usim {
        usim(&self.keys[self.index(imsi)])
    }

    /// The cards, and further subscribers that no node asks for.
    pub fn csv(&self, further: Range<u64>) -> String {
        let mut csv = String::from("imsi,ki,opc\n");
        for index in (0..CARDS).chain(further) {
            let [k, opc] = self.keys[(index % CARDS) as usize].map(hex::encode);
            writeln!(csv, "{},{k},{opc}", self.imsi(index)).unwrap();
        }
        csv
    }

    pub fn enter(
        &self,
        source: Source,
        imsi: Imsi,
        vectors: impl IntoIterator<Item = (Rand, Autn)>,
    ) {
        let index = self.index(imsi);
        let functions = self.usims[index].functions();
        let profile = Profile::default();
        let mut entries = self.entries();
        let mut count = 0;
        for (rand, autn) in vectors {
            match functions.open_autn(&rand, &autn).map(|(sqn, _)| sqn.seq(&profile)) {
                // After an SQN advance that was lost, the repeat itself would be a long way off.
                Some(seq) if entries.floors.get(index).is_some_and(|floor| seq < *floor) => {
                    entries.find(format!("the counter of {imsi} has gone back to SEQ {seq}"))
                }
                Some(seq) if insert(&mut entries.issued[index], seq) => count += 1,
                Some(seq) => {
                    entries.find(format!("SEQ {seq} of {imsi} was issued twice, to {source:?}"))
                }
                None => entries.find(format!("a vector of {imsi} has a wrong MAC, at {source:?}")),
            }
        }
        *entries.vectors.entry(source).or_default() += count;
        let now = Instant::now();
        let gap = now - entries.last_vector.replace(now).unwrap_or(now);
        entries.longest_gap = entries.longest_gap.max(gap);
        if entries.marked.is_none_or(|marked| now - marked > MAX_ANSWER_DELAY) {
            let ends = entries
                .issued
                .iter()
                .map(|ranges| ranges.last().map_or(0, |last| last.end))
                .collect();
            entries.floors = std::mem::replace(&mut entries.marks, ends);
            entries.marked = Some(now);
        }
    }

    /// Records an error answer. `transient` are the answers of that protocol after which a phone
    /// tries again.
    pub fn refused(&self, load: &'static str, answer: String, times: u64, transient: &[&str]) {
        let mut entries = self.entries();
        if !transient.contains(&answer.as_str()) {
            entries.find(format!(
                "{load} was answered {answer}, which is not for a transient failure"
            ));
        }
        *entries.refusals.entry((load, answer)).or_default() += times;
    }

    pub fn broken(&self, load: &'static str, error: &str) {
        *self.entries().refusals.entry((load, format!("None: {error}"))).or_default() += 1;
    }

    pub fn vectors(&self) -> u64 {
        self.entries().vectors.values().sum()
    }

    pub fn is_behind(&self) -> bool {
        let due = self.entries().due;
        self.vectors() < due
    }

    /// The longest time with no vector from any replica, since this was last called.
    pub fn take_longest_gap(&self) -> Duration {
        std::mem::take(&mut self.entries().longest_gap)
    }

    pub fn assert_clean(&self) {
        let finding = self.entries().finding.clone();
        assert_eq!(finding, None);
    }

    /// Closes the ledger, which ends the loads.
    pub fn close(&self) {
        self.entries().is_closed = true;
    }

    pub fn is_open(&self) -> bool {
        !self.entries().is_closed
    }

    fn index(&self, imsi: Imsi) -> usize {
        let step = self.imsi(1).to_key() - self.first.to_key();
        ((imsi.to_key() - self.first.to_key()) / step) as usize
    }
}

impl Entries {
    /// The first finding is kept, and fails the run.
    pub fn find(&mut self, finding: String) {
        self.finding.get_or_insert(finding);
    }
}

fn usim(keys: &[[u8; 16]; 2]) -> Usim {
    let [k, opc] = keys.map(|key| Key::try_from(&key[..]).unwrap());
    let credentials =
        Credentials::new(Algorithm::Milenage, k, OperatorKey::Opc(opc), &Profile::default());
    Usim::new(credentials.unwrap(), Profile::default()).unwrap()
}

/// Adds a SEQ to the ranges, and returns false if it is there already.
fn insert(ranges: &mut Vec<Range<u64>>, seq: u64) -> bool {
    if let Some(last) = ranges.last_mut().filter(|last| last.end == seq) {
        last.end += 1;
        return true;
    }
    let position = ranges.partition_point(|range| range.end <= seq);
    if ranges.get(position).is_some_and(|range| range.contains(&seq)) {
        return false;
    }
    ranges.insert(position, seq..seq + 1);
    for later in [position + 1, position] {
        if (1..ranges.len()).contains(&later) && ranges[later - 1].end == ranges[later].start {
            ranges[later - 1].end = ranges.remove(later).end;
        }
    }
    true
}
