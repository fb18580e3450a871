//! Diameter messages (RFC 6733 clauses 3 and 4), with no IO.
//!
//! A group is opened only when it is asked for, so nesting costs nothing that is not used.

pub mod avp;
mod group;
mod message;
pub mod result;
#[cfg(test)]
mod tests;
mod writer;

pub use self::{
    group::{Avp, Group, RequestError},
    message::{FramingError, Header, Message, application, command},
    result::Verdict,
    writer::Writer,
};
