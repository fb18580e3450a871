//! The plain types that every part of aucd shares. None holds a stored key, and none does IO.

mod advance;
mod error;
mod event;
mod import;
mod ims;
mod location;
mod names;
mod node;
mod note;
mod plan;
mod rate;
mod session;
mod subscriber;
mod time;

pub use crate::{
    advance::{Advance, Origin},
    error::{Error, ErrorKind, Result},
    event::*,
    import::*,
    ims::ApplicationServer,
    location::*,
    names::*,
    node::{Enrolled, Node, NodeKind},
    note::{Note, NoteKind},
    plan::*,
    rate::parse_rate,
    session::Session,
    subscriber::*,
    time::Time,
};
