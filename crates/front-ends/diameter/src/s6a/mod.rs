//! S6a and S6d (TS 29.272): an MME's or an SGSN's requests.

mod location;
mod subscription;
mod vectors;

pub(crate) use self::{
    location::{cancel, insert_data, notify, pad_refused_update, purge, update_location},
    subscription::{DEFAULT_CONTEXT, write_rates, write_sessions},
    vectors::authenticate,
};
