//! The settings that the centre's concerns take their parameters from.

use std::time::Duration;

use aucd_model::NodeName;

/// How many nodes may share the name of one owner, so that a caller that makes up a new `name/...`
/// at each start leaves room for the others.
pub(crate) const MAX_NODES_PER_OWNER: usize = 128;

#[derive(Clone, Debug)]
pub struct Settings {
    /// How long a request waits for the database.
    pub deadline: Duration,
    /// How many requests may wait in each group-commit queue.
    pub queue: usize,
    /// How many named serving nodes the store may hold.
    pub nodes: usize,
    /// The names of callers with certificates.
    pub reserved_names: Vec<NodeName>,
    /// How many octets of subscribers' rows may be held in memory.
    pub cache: usize,
    /// Whether cards may use the XOR test algorithm, which gives K away.
    pub allow_xor: bool,
    pub fraud: Fraud,
    /// How long failure reports and records of resynchronisations are kept.
    pub events: Retention,
    /// How long audit records are kept.
    pub audit: Retention,
}

impl Settings {
    /// How many nodes one caller may enrol, or watch.
    pub fn nodes_per_caller(&self) -> usize {
        (self.nodes / 4).max(2 * MAX_NODES_PER_OWNER)
    }
}

/// TS 33.102 6.3.6: what the home network makes of failure reports.
#[derive(Clone, Copy, Debug)]
pub struct Fraud {
    /// This many reports within `window` flag a subscriber. Zero turns flagging off.
    pub reports: u32,
    pub window: Duration,
    /// Whether that many reports also cancel the subscriber at its serving nodes.
    pub cancel_location: bool,
}

/// A table keeps no row older than `age`, and no more than `count` rows.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub age: Duration,
    pub count: u64,
}
