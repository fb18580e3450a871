//! The plain types that every part of aucd shares. None holds a stored key, and none does IO.

mod advance;
mod context_record;
mod error;
mod event;
mod import;
mod ims;
mod location;
mod names;
mod node;
mod plan;
mod rate;
mod session;
mod subscriber;
mod time;

pub use crate::{
    advance::{Advance, Origin},
    context_record::{ContextKind, ContextRecord},
    error::{Error, ErrorKind, Result},
    event::*,
    import::*,
    ims::ApplicationServer,
    location::*,
    names::*,
    node::{EnrolledNode, Node, NodeKind},
    plan::*,
    rate::parse_rate,
    session::Session,
    subscriber::*,
    time::Time,
};
