//! The socket and the clock of a connection whose logic has neither.
//!
//! A protocol that runs on a stream of its own, as GSUP does, is a [`Conversation`]: bytes, answers
//! and the time go in, and bytes and work come out. Its tests need no socket and no sleep.

use std::{
    io,
    pin::pin,
    time::{Duration, Instant},
};

use bytes::BytesMut;
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_util::sync::CancellationToken;

use crate::Stream;

/// With this many bytes unsent, a conversation takes on no more work.
pub const UNSENT: usize = 256 << 10;
const READ_BUFFER_BYTES: usize = 32 << 10;
const TICK_INTERVAL: Duration = Duration::from_secs(1);

pub enum Input<'a, C: Conversation + ?Sized> {
    /// What has come so far. The conversation takes the whole messages from its front.
    Bytes(&'a mut BytesMut),
    /// The peer will send no more, and may still be reading.
    End,
    Answer(C::Answer),
    Event(C::Event),
    /// Once a second.
    Tick,
    /// The daemon is stopping.
    Drain,
}

pub trait Conversation {
    /// Something for the centre to do. Each gets one [`Self::Answer`].
    type Work;
    type Answer;
    /// Something that the centre has to tell the peer.
    type Event;
    /// Why the connection ends.
    type Closed: From<io::Error>;

    fn handle(&mut self, input: Input<Self>, now: Instant) -> Result<(), Self::Closed>;

    /// `is_ready` is false while the database is away.
    fn next_work(&mut self, is_ready: bool) -> Option<Self::Work>;

    /// The driver takes from the front what it has written.
    fn unsent(&mut self) -> &mut Vec<u8>;

    /// False holds the peer back.
    fn wants_bytes(&self) -> bool;

    fn wants_events(&self) -> bool;

    /// Asked whenever all is written.
    fn finished(&mut self) -> Option<Self::Closed>;
}

/// What does a conversation's work.
pub trait Backend<C: Conversation> {
    fn serve(&self, work: C::Work) -> impl Future<Output = C::Answer> + Send;

    fn is_ready(&self) -> bool;
}

/// Returns why the connection has ended.
pub async fn drive<C: Conversation>(
    stream: Stream,
    mut conversation: C,
    backend: &impl Backend<C>,
    events: impl futures_util::Stream<Item = C::Event>,
    draining: &CancellationToken,
) -> C::Closed {
    let (mut reader, writer) = tokio::io::split(stream);
    let mut writer = Writer { writer, is_flushed: true };
    let mut received = BytesMut::new();
    let mut has_ended = false;
    let mut in_progress = FuturesUnordered::new();
    let mut events = pin!(events.fuse());
    let mut drain = pin!(futures_util::stream::once(draining.cancelled()).fuse());
    let mut ticks = tokio::time::interval(TICK_INTERVAL);
    loop {
        while let Some(work) = conversation.next_work(backend.is_ready()) {
            in_progress.push(backend.serve(work));
        }
        let must_write = !conversation.unsent().is_empty() || !writer.is_flushed;
        if !must_write && let Some(reason) = conversation.finished() {
            return reason;
        }
        let may_read = !has_ended && conversation.wants_bytes();
        let may_take_event = conversation.wants_events();
        received.reserve(READ_BUFFER_BYTES);
        let input = tokio::select! {
            Some(answer) = in_progress.next() => Input::Answer(answer),
            read = reader.read_buf(&mut received), if may_read => match read {
                Ok(0) => Input::End,
                Ok(_) => Input::Bytes(&mut received),
                Err(error) => return error.into(),
            },
            written = writer.write(conversation.unsent()), if must_write => match written {
                Ok(()) => continue,
                Err(error) => return error.into(),
            },
            Some(event) = events.next(), if may_take_event => Input::Event(event),
            _ = ticks.tick() => Input::Tick,
            Some(()) = drain.next() => Input::Drain,
        };
        has_ended |= matches!(input, Input::End);
        let now = Instant::now();
        // The rest of an answer's batch is ready too, and can share one write.
        let is_answer = matches!(input, Input::Answer(_));
        let rest =
            std::iter::from_fn(|| is_answer.then(|| in_progress.next().now_or_never())??);
        for input in [input].into_iter().chain(rest.map(Input::Answer)) {
            if let Err(reason) = conversation.handle(input, now) {
                return reason;
            }
        }
    }
}

struct Writer<W> {
    writer: W,
    /// TLS may hold back what it has taken.
    is_flushed: bool,
}

impl<W: AsyncWrite + Unpin> Writer<W> {
    /// Safe to cancel: what is taken from `unsent` is what has been written.
    async fn write(&mut self, unsent: &mut Vec<u8>) -> io::Result<()> {
        if !unsent.is_empty() {
            let written = self.writer.write(unsent).await?;
            unsent.drain(..written);
            self.is_flushed = false;
        }
        self.writer.flush().await?;
        self.is_flushed = true;
        Ok(())
    }
}
