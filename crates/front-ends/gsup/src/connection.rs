//! One node's connection.
//!
//! Frames are taken from the socket as they come. Connection management and acknowledgements are
//! dealt with at once, so they never wait for the database. Requests join a backlog, from which a
//! bounded number is in progress at a time. A full backlog, or a peer that does not read its
//! answers, stops the reading.

use std::{
    io,
    net::SocketAddr,
    time::{Duration, Instant},
};

use aucd_aka::Imsi;
use aucd_centre::Watcher;
use aucd_store::NodeName;
use bytes::{Buf, BytesMut};
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_util::sync::CancellationToken;

use crate::{
    codec::{Frame, Malformed, Message, cause, kind},
    procedures::{self, Answer, Procedures, Request},
    registering::Registering,
};

const IN_PROGRESS: usize = 1024;
/// In bytes: about 25,000 requests.
const BACKLOG: usize = 512 << 10;
const UNSENT: usize = 256 << 10;
const READ_AT_ONCE: usize = 32 << 10;
const HANDSHAKE: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Closed {
    #[error("by the peer")]
    ByPeer,
    #[error("the daemon is stopping")]
    Stopping,
    #[error("the peer was silent, or did not read its answers")]
    Idle,
    #[error("the peer did not say who it is")]
    Nameless,
    #[error("its name is unprintable, too long, or that of a caller with a certificate")]
    BadName,
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error(transparent)]
    Centre(#[from] aucd_centre::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub(crate) async fn run(
    mut stream: TcpStream,
    address: SocketAddr,
    procedures: &Procedures,
    draining: &CancellationToken,
) -> Closed {
    let Ok(caller) = address.ip().to_string().parse() else { return Closed::BadName };
    let mut connection = Connection {
        procedures,
        caller,
        name: None,
        watcher: procedures.centre.watcher(),
        registering: Registering::default(),
        backlog: BytesMut::new(),
        unsent: Vec::new(),
    };
    let Err(reason) = connection.serve(&mut stream, draining).await;
    reason
}

struct Connection<'a> {
    procedures: &'a Procedures,
    caller: NodeName,
    name: Option<NodeName>,
    watcher: Watcher,
    registering: Registering,
    /// Whole frames.
    backlog: BytesMut,
    unsent: Vec<u8>,
}

impl Connection<'_> {
    async fn serve(
        &mut self,
        stream: &mut TcpStream,
        draining: &CancellationToken,
    ) -> Result<std::convert::Infallible, Closed> {
        let (procedures, opened) = (self.procedures, Instant::now());
        let (mut reader, mut writer) = stream.split();
        let (mut received, mut in_progress) = (BytesMut::new(), FuturesUnordered::new());
        let mut ticks = tokio::time::interval(Duration::from_secs(1));
        let (readiness, mut last_heard) = (procedures.centre.readiness(), opened);
        let mut stopping = std::pin::pin!(draining.cancelled());
        let (mut is_stopping, mut has_ended) = (false, false);
        Frame::IdentityRequest.encode(&mut self.unsent);
        loop {
            // While the database is away, a backlog would only grow stale and block the reading.
            while self.unsent.len() < UNSENT
                && (in_progress.len() < IN_PROGRESS || !*readiness.borrow())
            {
                match self.next_request() {
                    Some(it) if in_progress.len() < IN_PROGRESS => {
                        in_progress.push(procedures.serve(it))
                    }
                    Some(it) => self.send(procedures.turn_away(&it.message)),
                    None => break,
                }
            }
            if in_progress.is_empty() && self.unsent.is_empty() {
                if has_ended {
                    return Err(Closed::ByPeer);
                } else if is_stopping && self.registering.is_empty() {
                    return Err(Closed::Stopping);
                }
            }
            let may_send = self.unsent.len() < UNSENT;
            received.reserve(READ_AT_ONCE);
            tokio::select! {
                Some(answer) = in_progress.next() => {
                    self.send(answer);
                    // The rest of its batch is ready too, and can share one write.
                    while let Some(Some(answer)) = in_progress.next().now_or_never() {
                        self.send(answer);
                    }
                }
                written = writer.write(&self.unsent), if !self.unsent.is_empty() => {
                    self.unsent.drain(..written?);
                }
                read = reader.read_buf(&mut received), if may_send && !has_ended && self.backlog.len() < BACKLOG => {
                    (has_ended, last_heard) = (read? == 0, Instant::now());
                    while let Some((frame, length)) = Frame::decode(&received)? {
                        self.receive(frame, &received[..length], is_stopping)?;
                        received.advance(length);
                    }
                }
                event = self.watcher.next(), if may_send => {
                    procedures::announcement(&event?, self.name.as_ref()).encode(&mut self.unsent);
                }
                _ = ticks.tick() => self.keep_time(opened.elapsed(), last_heard.elapsed())?,
                () = &mut stopping, if !is_stopping => is_stopping = true,
            }
        }
    }

    fn receive(&mut self, frame: Frame, bytes: &[u8], is_stopping: bool) -> Result<(), Closed> {
        const ACKNOWLEDGEMENTS: [u8; 2] =
            [kind::result(kind::INSERT_DATA), kind::error(kind::INSERT_DATA)];
        match frame {
            Frame::Ping => Frame::Pong.encode(&mut self.unsent),
            Frame::IdentityAck => Frame::IdentityAck.encode(&mut self.unsent),
            Frame::IdentityResponse { serial_number } if self.name.is_none() => {
                // An osmo-sgsn with no ipa-name sends an empty one.
                let unnamed = format!("unnamed@{}", self.caller);
                let given =
                    if serial_number.is_empty() { unnamed.as_bytes() } else { serial_number };
                let name = self.node_name(given).ok_or(Closed::BadName)?;
                tracing::info!(%name, address = %self.caller, "GSUP node connected");
                self.watcher.add(&name)?;
                self.name = Some(name);
            }
            Frame::Gsup(payload @ [kind, ..]) if ACKNOWLEDGEMENTS.contains(kind) => {
                let answer =
                    Message::decode(payload).ok().and_then(|it| self.registering.acknowledge(&it));
                answer.inspect(|answer| answer.encode(&mut self.unsent));
            }
            Frame::Gsup(payload) if is_stopping => {
                if let Ok(message) = Message::decode(payload) {
                    self.send(self.procedures.turn_away(&message));
                }
            }
            Frame::Gsup(_) => self.backlog.extend_from_slice(bytes),
            _ => {}
        }
        Ok(())
    }

    /// The next request in the backlog that needs the centre. Others are answered on the way. A
    /// request may come before the node's name, and then waits for it.
    fn next_request(&mut self) -> Option<Request> {
        self.name.as_ref()?;
        while let Ok(Some((Frame::Gsup(payload), length))) = Frame::decode(&self.backlog) {
            let decoded = Message::decode(payload);
            self.backlog.advance(length);
            match decoded.map(|message| self.examine(message)) {
                Ok(Ok(request)) => return Some(request),
                Ok(Err(answer)) => self.send(*answer),
                Err(error) => {
                    tracing::debug!(%error, address = %self.caller, "GSUP message dropped")
                }
            }
        }
        None
    }

    fn examine(&mut self, message: Message) -> Result<Request, Box<Answer>> {
        let refuse = |cause| Box::new(procedures::refusal(&message, cause));
        if !message.destination_name.is_empty() {
            return Err(procedures::routing_error(&message).into());
        }
        let imsi = message.imsi.with_digits(Imsi::from_digits);
        let imsi = imsi.map_err(|_| refuse(cause::INVALID_MANDATORY_INFORMATION))?;
        if !self.procedures.serves(message.kind) {
            return Err(procedures::decline(&message).into());
        }
        // Behind a proxy, the node is the one that the message names.
        let node = match message.source_name.split(|octet| *octet == 0).next() {
            Some(source @ [_, ..]) => {
                self.node_name(source).filter(|it| self.watcher.add(it).is_ok())
            }
            _ => self.name.clone(),
        };
        let node = node.ok_or_else(|| self.procedures.turn_away(&message))?;
        Ok(Request { message, imsi, node, caller: self.caller.clone() })
    }

    fn node_name(&self, octets: &[u8]) -> Option<NodeName> {
        let name: NodeName = str::from_utf8(octets).ok()?.parse().ok()?;
        let reserved = &self.procedures.centre.settings().reserved_names;
        (!reserved.iter().any(|owner| name.is_under(owner))).then_some(name)
    }

    fn send(&mut self, answer: Answer) {
        match answer {
            Answer::Silence => {}
            Answer::Final(message) => message.encode(&mut self.unsent),
            Answer::InsertData(insert, result) => {
                self.registering
                    .hold(*result, Instant::now())
                    .unwrap_or(insert)
                    .encode(&mut self.unsent);
            }
        }
    }

    fn keep_time(&mut self, age: Duration, silence: Duration) -> Result<(), Closed> {
        let idle = self.procedures.settings.idle;
        if self.name.is_none() && age > HANDSHAKE {
            return Err(Closed::Nameless);
        } else if silence > idle {
            return Err(Closed::Idle);
        } else if silence > idle / 2 {
            Frame::Ping.encode(&mut self.unsent);
        }
        for error in self.registering.expire(Instant::now()) {
            error.encode(&mut self.unsent);
        }
        Ok(())
    }
}
