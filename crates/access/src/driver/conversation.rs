//! What a protocol implements in order to be driven.

use std::{collections::VecDeque, io, time::Instant};

use bytes::BytesMut;

pub enum Input<'a, C: Conversation + ?Sized> {
    /// The bytes received so far. The conversation takes the whole messages from the front.
    Bytes(&'a mut BytesMut),
    /// The peer will send no more, and may still be reading.
    End,
    Answer(Answer<C::Reply>),
    Event(C::Event),
    /// A second has passed.
    Tick,
    /// The daemon is stopping.
    Drain,
}

/// The result of one piece of [`Conversation::Work`].
pub enum Answer<Reply> {
    /// The reply to a request.
    Served(Reply),
    /// The result of control work. A failure ends the connection.
    Other(aucd_model::Result<()>),
}

/// The state machine of one connection.
///
/// It deals with connection management as it arrives, so that never waits for the database. It
/// puts requests in a backlog, and [`super::FlowControl`] decides when they leave it.
pub trait Conversation {
    /// A request of the peer that needs the centre.
    type Request;
    type Reply;
    /// Something for the backend to do: a request, or control work. Each gets one [`Answer`].
    type Work: From<Self::Request>;
    /// Something that the centre has to tell the peer.
    type Event;
    /// Why the connection ends.
    type Closed: From<io::Error>;

    /// Reading stops when the backlog has reached this size.
    const MAX_BACKLOG_BYTES: usize;

    fn handle(&mut self, input: Input<Self>, now: Instant) -> Result<(), Self::Closed>;

    fn backlog_bytes(&self) -> usize;

    /// Takes the oldest request from the backlog.
    fn next_request(&mut self) -> Option<Self::Request>;

    /// Answers a request with a transient failure, without the centre.
    fn reject(&mut self, request: Self::Request);

    /// The work that goes before the backlog, and is never held back.
    fn control_work(&mut self) -> &mut VecDeque<Self::Work>;

    /// The bytes to send. The driver removes from the front what it has written.
    fn unsent(&mut self) -> &mut Vec<u8>;

    /// Whether the protocol's state allows more messages from the peer.
    fn accepts_bytes(&self) -> bool {
        true
    }

    /// Whether the protocol's state allows another event to be sent to the peer.
    fn accepts_events(&self) -> bool {
        true
    }

    /// Called whenever no request is in progress or in the backlog.
    fn on_all_answered(&mut self) {}

    /// Why the connection should end now, if it should. The driver asks whenever no request is in
    /// progress and everything is written.
    fn finished(&mut self) -> Option<Self::Closed>;
}

/// What does a conversation's work.
pub trait Backend<C: Conversation> {
    fn serve(&self, work: C::Work) -> impl Future<Output = Answer<C::Reply>> + Send;

    /// False while the database is unavailable.
    fn is_ready(&self) -> bool;
}
