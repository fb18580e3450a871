//! S6a and S6d (TS 29.272): an MME's or an SGSN's requests.

mod location;
mod subscription;
mod vectors;

pub(crate) use self::{
    location::{cancel, insert_data, notify, pad_error_ula, purge, update_location},
    subscription::{DEFAULT_CONTEXT, write_ambr, write_sessions},
    vectors::authenticate,
};
