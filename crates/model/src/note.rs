//! What a node asks to have kept with a subscriber, beside its location.

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum NoteKind {
    /// A wish to hear when the subscriber's data changes.
    Follower,
    /// A session, and the node that holds it.
    Session,
}

/// Only the front end that wrote it can read its content.
#[derive(Clone, Debug)]
pub struct Note {
    pub name: String,
    pub content: String,
}

impl Note {
    /// Of one kind, for one subscriber. A phone has at most 15 sessions (TS 24.007 11.2.3.1b).
    pub const MOST: usize = 32;
    /// In bytes.
    pub const LONGEST: usize = 4096;
}
