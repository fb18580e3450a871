//! What changes at every request, counters and locations, is kept apart from the subscribers' rows.

mod array;
mod checkpoint;
mod locations;

pub(super) use self::{
    array::{Array, Content, Entry},
    checkpoint::run_checkpoints,
    locations::{LocationArray, NO_LOCATION, location_index},
};
