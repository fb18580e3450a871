//! What a 5G core stores with a subscriber, beside its location: the context data of TS 29.505.

/// The names given here are stored in the database, so they never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
pub enum ContextKind {
    /// A request to be notified when the subscriber's data changes.
    #[strum(serialize = "follower")]
    SdmSubscription,
    /// A PDU session, and the SMF that holds it.
    #[strum(serialize = "session")]
    SmfRegistration,
}

/// One SDM subscription or SMF registration. Only the front end that wrote it reads its content.
#[derive(Clone, Debug)]
pub struct ContextRecord {
    pub name: String,
    pub content: String,
}

impl ContextRecord {
    /// The most records of one kind for one subscriber. A phone has at most 15 sessions
    /// (TS 24.007 11.2.3.1b).
    pub const MOST: usize = 32;
    /// The longest content, in bytes.
    pub const LONGEST: usize = 4096;
}
