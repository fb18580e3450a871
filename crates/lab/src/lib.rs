//! The benchmark and the simulator. They are clients of a daemon, and know only the keys of the
//! test subscribers that they make.

pub mod bench;
mod progress;
pub mod simulate;
mod test_cards;

pub use aucd_load as load;

pub use crate::{
    progress::{import_progress, progress},
    test_cards::TestCards,
};

/// What a run has found. The figures are worth showing even if it has failed.
pub struct Report {
    pub figures: serde_json::Value,
    pub verdict: anyhow::Result<()>,
}
