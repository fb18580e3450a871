//! What changes at every request, counters and locations, is kept apart from the subscribers' rows.

mod array;
mod checkpoint;
mod checksum;
mod content;
mod locations;

pub(super) use self::{
    array::{Array, Entry},
    checkpoint::run_checkpoints,
    checksum::{discard_checksums, write_missing_checksums},
    content::Content,
    locations::{LocationArray, NO_LOCATION, location_index},
};
