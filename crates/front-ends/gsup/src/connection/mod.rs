//! One node's connection, with no socket and no clock.
//!
//! Connection management and acknowledgements are dealt with as they come, so they never wait for
//! the database. Requests join a backlog, from which the driver takes them.

#[cfg(test)]
mod tests;

use std::{
    collections::{HashMap, VecDeque},
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use aucd_access::{
    Caller, HANDSHAKE_TIMEOUT, Listening,
    driver::{self, Conversation, Input},
};
use aucd_aka::Imsi;
use aucd_centre::NodeEvent;
use aucd_model::{CancelReason, Cancellation};
use bytes::{Buf, BytesMut};

use crate::{
    codec::{Bcd, Frame, Malformed, Message, cause, kind},
    pending_updates::PendingUpdates,
    procedures::is_served,
    replies::{self, Reply},
};

/// The limit on subscribers whose Cancel Location is yet to be acknowledged. Further cancellations
/// stay pending, and the centre sends them again later.
const MAX_UNCONFIRMED_IMSIS: usize = 16_384;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Closed {
    #[error("by the peer")]
    ByPeer,
    #[error("the daemon is stopping")]
    Stopping,
    #[error("the peer was silent, or did not read its answers")]
    Idle,
    #[error("the peer did not say who it is")]
    NoIdentity,
    #[error("its name is unprintable, too long, or that of a caller with a certificate")]
    BadName,
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error(transparent)]
    Centre(#[from] aucd_model::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A request for the centre.
pub(crate) struct Request {
    pub(crate) message: Message,
    pub(crate) imsi: Imsi,
    pub(crate) node: Listening,
}

pub(crate) enum Work {
    Serve(Request),
    /// Subscribes to the node's notifications, now that it has identified itself.
    Watch(Listening),
    Confirm(Cancellation),
    /// Counts a request of this kind that the connection answered with a transient failure.
    CountRejected(u8),
    /// Counts a request that the connection declined because aucd does not serve it.
    CountUnknown,
}

impl From<Request> for Work {
    fn from(request: Request) -> Self {
        Self::Serve(request)
    }
}

pub(crate) type Answer = driver::Answer<Reply>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Open,
    /// The daemon is stopping, so new requests get a transient failure.
    Draining,
    /// The peer has closed its sending side.
    Ended,
}

pub(crate) struct Connection {
    caller: Arc<Caller>,
    idle: Duration,
    opened: Instant,
    last_heard: Instant,
    phase: Phase,
    name: Option<Listening>,
    /// The requests that wait to be served, as whole frames.
    backlog: BytesMut,
    /// The work that goes before the backlog.
    control_work: VecDeque<Work>,
    pending_updates: PendingUpdates,
    /// The cancellations that the node has yet to acknowledge. GSUP has no transaction id, so an
    /// acknowledgement belongs to the IMSI's oldest.
    unconfirmed: HashMap<Bcd, VecDeque<Cancellation>>,
    unsent: Vec<u8>,
}

impl Conversation for Connection {
    type Request = Request;
    type Reply = Reply;
    type Work = Work;
    type Event = aucd_model::Result<NodeEvent>;
    type Closed = Closed;

    /// This holds about 25,000 requests.
    const MAX_BACKLOG_BYTES: usize = 512 << 10;

    fn handle(&mut self, input: Input<Self>, now: Instant) -> Result<(), Closed> {
        match input {
            Input::Bytes(received) => {
                self.last_heard = now;
                while let Some((frame, length)) = Frame::decode(received)? {
                    self.receive(frame, &received[..length])?;
                    received.advance(length);
                }
            }
            Input::End => self.phase = Phase::Ended,
            Input::Answer(Answer::Served(reply)) => self.send(reply, now),
            Input::Answer(Answer::Other(result)) => result?,
            Input::Event(event) => self.send_event(event?),
            Input::Tick => self.check_timers(now)?,
            Input::Drain if self.phase == Phase::Open => self.phase = Phase::Draining,
            Input::Drain => {}
        }
        Ok(())
    }

    fn backlog_bytes(&self) -> usize {
        self.backlog.len()
    }

    /// The next request in the backlog that needs the centre. Others are answered on the way. A
    /// request may come before the node's name, and then waits for it.
    fn next_request(&mut self) -> Option<Request> {
        self.name.as_ref()?;
        while let Ok(Some((Frame::Gsup(payload), length))) = Frame::decode(&self.backlog) {
            let decoded = Message::decode(payload);
            self.backlog.advance(length);
            match decoded.map(|message| self.answer_or_forward(message)) {
                Ok(Some(request)) => return Some(request),
                Ok(None) => {}
                Err(error) => {
                    tracing::debug!(%error, address = %self.caller.name(), "GSUP message dropped")
                }
            }
        }
        None
    }

    fn reject(&mut self, request: Request) {
        self.reject_message(&request.message);
    }

    fn control_work(&mut self) -> &mut VecDeque<Work> {
        &mut self.control_work
    }

    fn unsent(&mut self) -> &mut Vec<u8> {
        &mut self.unsent
    }

    fn finished(&mut self) -> Option<Closed> {
        match self.phase {
            Phase::Ended => Some(Closed::ByPeer),
            Phase::Draining if self.pending_updates.is_empty() => Some(Closed::Stopping),
            Phase::Draining | Phase::Open => None,
        }
    }
}

impl Connection {
    pub(crate) fn new(caller: Arc<Caller>, idle: Duration, now: Instant) -> Self {
        let mut unsent = Vec::new();
        Frame::IdentityRequest.encode(&mut unsent);
        Self {
            caller,
            idle,
            opened: now,
            last_heard: now,
            phase: Phase::Open,
            name: None,
            backlog: BytesMut::new(),
            control_work: VecDeque::new(),
            pending_updates: PendingUpdates::default(),
            unconfirmed: HashMap::new(),
            unsent,
        }
    }

    fn receive(&mut self, frame: Frame, bytes: &[u8]) -> Result<(), Closed> {
        const ACKNOWLEDGEMENTS: [u8; 4] = [
            kind::result(kind::INSERT_DATA),
            kind::error(kind::INSERT_DATA),
            kind::result(kind::LOCATION_CANCEL),
            kind::error(kind::LOCATION_CANCEL),
        ];
        match frame {
            Frame::Ping => Frame::Pong.encode(&mut self.unsent),
            Frame::IdentityAck => Frame::IdentityAck.encode(&mut self.unsent),
            Frame::IdentityResponse { serial_number } if self.name.is_none() => {
                self.identify(serial_number)?
            }
            Frame::Gsup(payload @ [kind, ..]) if ACKNOWLEDGEMENTS.contains(kind) => {
                if let Ok(message) = Message::decode(payload) {
                    self.acknowledge(&message);
                }
            }
            Frame::Gsup(payload) if self.phase == Phase::Draining => {
                if let Ok(message) = Message::decode(payload) {
                    self.reject_message(&message);
                }
            }
            Frame::Gsup(_) => self.backlog.extend_from_slice(bytes),
            _ => {}
        }
        Ok(())
    }

    fn identify(&mut self, serial_number: &[u8]) -> Result<(), Closed> {
        // An osmo-sgsn with no ipa-name sends an empty serial number.
        let unnamed = format!("unnamed@{}", self.caller.name());
        let given = if serial_number.is_empty() { unnamed.as_bytes() } else { serial_number };
        let name = self.node_name(given).ok_or(Closed::BadName)?;
        tracing::info!(name = %name.node(), address = %self.caller.name(), "GSUP node connected");
        self.control_work.push_back(Work::Watch(name.clone()));
        self.name = Some(name);
        Ok(())
    }

    fn acknowledge(&mut self, message: &Message) {
        if kind::request_of(message.kind) == kind::INSERT_DATA {
            if let Some(answer) = self.pending_updates.acknowledge(message) {
                answer.encode(&mut self.unsent);
            }
        } else if let Some(mut waiting) = self.unconfirmed.remove(&message.imsi) {
            // An error means that the node does not hold the subscriber, so it confirms the
            // cancellation too.
            self.control_work.extend(waiting.pop_front().map(Work::Confirm));
            if !waiting.is_empty() {
                self.unconfirmed.insert(message.imsi, waiting);
            }
        }
    }

    /// Returns the request if it needs the centre. Otherwise answers it, and returns `None`.
    fn answer_or_forward(&mut self, message: Message) -> Option<Request> {
        let reply = match message.imsi.with_digits(Imsi::from_digits) {
            _ if !message.destination_name.is_empty() => replies::routing_error(&message),
            Err(_) => replies::error_reply(&message, cause::INVALID_MANDATORY_INFORMATION),
            Ok(_) if !is_served(message.kind) => {
                self.control_work.push_back(Work::CountUnknown);
                replies::decline(&message)
            }
            Ok(imsi) => match self.sender_of(&message) {
                Some(node) => return Some(Request { message, imsi, node }),
                None => replies::transient_failure(&message),
            },
        };
        self.send(reply, self.last_heard);
        None
    }

    /// Behind a proxy, the node is the one that the message names.
    fn sender_of(&self, message: &Message) -> Option<Listening> {
        match message.source_name.split(|byte| *byte == 0).next() {
            Some(source @ [_, ..]) => self.node_name(source),
            _ => self.name.clone(),
        }
    }

    fn node_name(&self, bytes: &[u8]) -> Option<Listening> {
        self.caller.listen_as(str::from_utf8(bytes).ok()?.parse().ok()?).ok()
    }

    fn reject_message(&mut self, message: &Message) {
        self.control_work.push_back(Work::CountRejected(message.kind));
        self.send(replies::transient_failure(message), self.last_heard);
    }

    fn send(&mut self, reply: Reply, now: Instant) {
        match reply {
            Reply::Silence => {}
            Reply::Final(message) => message.encode(&mut self.unsent),
            Reply::InsertData(insert, result) => {
                let error_reply = self.pending_updates.hold(*result, now);
                error_reply.unwrap_or(insert).encode(&mut self.unsent);
            }
        }
    }

    fn send_event(&mut self, event: NodeEvent) {
        let peer = self.name.as_ref().map(Listening::node);
        let Some(message) = replies::event_message(&event, peer) else { return };
        message.encode(&mut self.unsent);
        if let NodeEvent::Cancel(cancellation) = event
            && cancellation.reason() == CancelReason::Withdrawn
            && self.unconfirmed.len() < MAX_UNCONFIRMED_IMSIS
        {
            self.unconfirmed.entry(message.imsi).or_default().push_back(cancellation);
        }
    }

    fn check_timers(&mut self, now: Instant) -> Result<(), Closed> {
        let silence = now - self.last_heard;
        if self.name.is_none() && now - self.opened > HANDSHAKE_TIMEOUT {
            return Err(Closed::NoIdentity);
        } else if silence > self.idle {
            return Err(Closed::Idle);
        } else if silence > self.idle / 2 {
            Frame::Ping.encode(&mut self.unsent);
        }
        for error in self.pending_updates.expire(now) {
            error.encode(&mut self.unsent);
        }
        Ok(())
    }
}
