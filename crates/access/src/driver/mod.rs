//! Runs a protocol's state machine on a socket, with back-pressure.
//!
//! A protocol that has a stream of its own, as GSUP and Diameter do, is a [`Conversation`]: bytes,
//! answers and the time go in, and bytes and work come out. Its tests need no socket and no sleep.

mod conversation;
mod flow_control;

use std::{
    io,
    pin::pin,
    time::{Duration, Instant},
};

use bytes::BytesMut;
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_util::sync::CancellationToken;

pub use self::{
    conversation::{Answer, Backend, Conversation, Input},
    flow_control::FlowControl,
};
use crate::Stream;

const READ_BUFFER_BYTES: usize = 32 << 10;
const TICK_INTERVAL: Duration = Duration::from_secs(1);

/// Runs a connection to its end, and returns why it ended.
pub async fn drive<C: Conversation>(
    stream: Stream,
    conversation: C,
    backend: &impl Backend<C>,
    events: impl futures_util::Stream<Item = C::Event>,
    draining: &CancellationToken,
) -> C::Closed {
    let mut conversation = FlowControl::new(conversation);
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
        let is_answer = matches!(input, Input::Answer(_));
        if let Err(reason) = conversation.handle(input, now) {
            return reason;
        }
        // The other answers of the same batch are ready too, and can share one write.
        while is_answer && let Some(Some(answer)) = in_progress.next().now_or_never() {
            if let Err(reason) = conversation.handle(Input::Answer(answer), now) {
                return reason;
            }
        }
    }
}

struct Writer<W> {
    writer: W,
    /// False while TLS may still buffer bytes that it has accepted.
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
