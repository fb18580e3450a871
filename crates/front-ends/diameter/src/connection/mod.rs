//! One peer's connection (RFC 6733 clause 5), with no socket and no clock.
//!
//! The base protocol and answers are dealt with as they come, so they never wait for the database.
//! Requests join a backlog, from which the driver takes them.

mod capabilities;
#[cfg(test)]
mod tests;

use std::{
    collections::{HashMap, VecDeque},
    io,
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use aucd_access::{
    Caller, HANDSHAKE_TIMEOUT, Listening,
    driver::{self, Conversation, Input},
};
use aucd_centre::NodeEvent;
use aucd_model::{Cancellation, LocationKind};
use bytes::BytesMut;

use self::capabilities::read_capabilities;
pub use self::capabilities::write_capabilities;
use crate::{
    LocalNode, Name,
    codec::{
        FramingError, Header, Message, RequestError, Writer, application, avp, command, result,
    },
    outgoing_request::OutgoingRequest,
    procedure::Procedure,
};

/// No event is taken while this many of aucd's own requests have no answer.
const MAX_UNANSWERED_REQUESTS: usize = 256;
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
const DPA_TIMEOUT: Duration = Duration::from_secs(1);
/// The Disconnect-Cause that aucd sends. After any other, an MME stays away for minutes.
const REBOOTING: u32 = 0;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Closed {
    #[error("by the peer")]
    ByPeer,
    #[error("the daemon is stopping")]
    Stopping,
    #[error("the peer was silent, or did not read its answers")]
    Idle,
    #[error("the peer did not begin with its capabilities")]
    NoCapabilities,
    #[error(transparent)]
    Refused(#[from] RequestError),
    #[error(transparent)]
    FramingError(#[from] FramingError),
    #[error(transparent)]
    Centre(#[from] aucd_model::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub(crate) enum Work {
    Serve(Procedure, Message),
    /// Subscribes to the peer's notifications, now that it has identified itself.
    Open(Name, Listening),
    Confirm(Cancellation),
    Retry(Cancellation),
    /// Counts a request that the connection answered with a transient failure.
    CountRejected(Procedure),
    /// Counts a request that the connection refused because aucd does not serve it.
    CountUnknown,
}

impl From<(Procedure, Message)> for Work {
    fn from((procedure, request): (Procedure, Message)) -> Self {
        Self::Serve(procedure, request)
    }
}

pub(crate) type Answer = driver::Answer<Vec<u8>>;

enum Phase {
    Opening,
    Open,
    /// The daemon is stopping, so new requests get a transient failure.
    Draining,
    /// aucd sent its DPR at this time, and waits for the DPA.
    Disconnecting(Instant),
    /// The connection ends once the requests in progress are answered, and then the peer's DPR if
    /// there is one.
    Closing(Closed, Option<Message>),
}

pub(crate) struct Connection {
    local: Arc<LocalNode>,
    /// The local address of the connection.
    address: IpAddr,
    caller: Arc<Caller>,
    /// The host that the peer must turn out to be, if aucd opened the connection.
    expected: Option<Name>,
    phase: Phase,
    opened: Instant,
    last_heard: Instant,
    now: Instant,
    has_sent_watchdog: bool,
    backlog: VecDeque<(Procedure, Message)>,
    backlog_bytes: usize,
    /// The work that goes before the backlog.
    control_work: VecDeque<Work>,
    /// aucd's own requests that have no answer yet, by hop-by-hop id, with the time each was sent.
    unanswered: HashMap<u32, (Instant, Option<Cancellation>)>,
    unsent: Vec<u8>,
}

impl Conversation for Connection {
    type Request = (Procedure, Message);
    /// A whole encoded message.
    type Reply = Vec<u8>;
    type Work = Work;
    type Event = aucd_model::Result<NodeEvent>;
    type Closed = Closed;

    /// This holds about 8,000 requests.
    const MAX_BACKLOG_BYTES: usize = 2 << 20;

    fn handle(&mut self, input: Input<Self>, now: Instant) -> Result<(), Closed> {
        self.now = now;
        match input {
            Input::Bytes(received) => self.read(received),
            Input::End => self.close(Closed::ByPeer),
            Input::Answer(Answer::Served(answer)) => self.unsent.extend(answer),
            Input::Answer(Answer::Other(result)) => result?,
            Input::Event(event) => self.send_event(event?),
            Input::Tick => self.check_timers()?,
            Input::Drain => match self.phase {
                Phase::Opening => return Err(Closed::Stopping),
                Phase::Open => self.phase = Phase::Draining,
                _ => {}
            },
        }
        Ok(())
    }

    fn backlog_bytes(&self) -> usize {
        self.backlog_bytes
    }

    fn next_request(&mut self) -> Option<Self::Request> {
        let (procedure, request) = self.backlog.pop_front()?;
        self.backlog_bytes -= size_in_backlog(&request);
        Some((procedure, request))
    }

    fn reject(&mut self, (procedure, request): Self::Request) {
        self.control_work.push_back(Work::CountRejected(procedure));
        let error = RequestError::new(
            procedure.transient_failure(),
            "the daemon is stopping, or its database is unavailable",
        );
        procedure.refuse(&self.local.identity, &request, &error, &mut self.unsent);
    }

    fn control_work(&mut self) -> &mut VecDeque<Work> {
        &mut self.control_work
    }

    fn unsent(&mut self) -> &mut Vec<u8> {
        &mut self.unsent
    }

    fn accepts_bytes(&self) -> bool {
        !matches!(self.phase, Phase::Closing(..))
    }

    fn accepts_events(&self) -> bool {
        matches!(self.phase, Phase::Open) && self.unanswered.len() < MAX_UNANSWERED_REQUESTS
    }

    /// Sends the DPR or the DPA that has waited for the last answer.
    fn on_all_answered(&mut self) {
        match &mut self.phase {
            Phase::Draining => {
                self.phase = Phase::Disconnecting(self.now);
                self.send_base_request(command::DISCONNECT_PEER, |out| {
                    out.number(avp::DISCONNECT_CAUSE, REBOOTING)
                });
            }
            Phase::Closing(_, request) => {
                if let Some(request) = request.take() {
                    self.local.identity.answer(&request, result::SUCCESS, &mut self.unsent, |_| {});
                }
            }
            _ => {}
        }
    }

    fn finished(&mut self) -> Option<Closed> {
        match &mut self.phase {
            Phase::Closing(reason, None) if self.backlog.is_empty() => {
                Some(std::mem::replace(reason, Closed::ByPeer))
            }
            _ => None,
        }
    }
}

impl Connection {
    pub(crate) fn new(
        local: Arc<LocalNode>,
        address: IpAddr,
        caller: Arc<Caller>,
        now: Instant,
    ) -> Self {
        Self {
            local,
            address,
            caller,
            expected: None,
            phase: Phase::Opening,
            opened: now,
            last_heard: now,
            now,
            has_sent_watchdog: false,
            backlog: VecDeque::new(),
            backlog_bytes: 0,
            control_work: VecDeque::new(),
            unanswered: HashMap::new(),
            unsent: Vec::new(),
        }
    }

    /// Sends the CER on a connection that aucd has opened.
    pub(crate) fn initiate(&mut self, expected: Name) {
        self.expected = Some(expected);
        let address = self.address;
        self.send_base_request(command::CAPABILITIES_EXCHANGE, |out| {
            write_capabilities(address, out)
        });
    }

    fn read(&mut self, received: &mut BytesMut) {
        while !matches!(self.phase, Phase::Closing(..)) {
            match Message::take(received) {
                Ok(None) => return,
                Ok(Some(message)) => {
                    self.last_heard = self.now;
                    self.has_sent_watchdog = false;
                    self.receive(message);
                }
                Err(error) => {
                    if error.header.is_request() {
                        let request = Message { header: error.header, body: Vec::new() };
                        self.refuse(&request, &RequestError::new(error.verdict, error.to_string()));
                    }
                    self.close(error.into());
                }
            }
        }
    }

    fn receive(&mut self, message: Message) {
        let header = message.header;
        let base_command = (header.application == application::BASE).then_some(header.command);
        match (base_command, &self.phase) {
            (Some(command::CAPABILITIES_EXCHANGE), _) => self.exchange_capabilities(&message),
            (_, Phase::Opening) => self.close(Closed::NoCapabilities),
            (Some(command::DISCONNECT_PEER), Phase::Disconnecting(_)) if !header.is_request() => {
                self.close(Closed::Stopping);
            }
            _ if !header.is_request() => self.take_answer(&message),
            (Some(command::DEVICE_WATCHDOG), _) => {
                self.local.identity.answer(&message, result::SUCCESS, &mut self.unsent, |_| {});
            }
            (Some(command::DISCONNECT_PEER), _) => {
                self.phase = Phase::Closing(Closed::ByPeer, Some(message))
            }
            (_, phase) => match (Procedure::of(&header), phase) {
                (Ok(procedure), Phase::Open) => {
                    self.backlog_bytes += size_in_backlog(&message);
                    self.backlog.push_back((procedure, message));
                }
                (Ok(procedure), _) => self.reject((procedure, message)),
                (Err(error), _) => {
                    self.control_work.push_back(Work::CountUnknown);
                    self.refuse(&message, &error);
                }
            },
        }
    }

    /// aucd keeps every connection of a peer, so it needs no election (RFC 6733 5.6.4): a peer
    /// that finds two closes one.
    fn exchange_capabilities(&mut self, message: &Message) {
        let peer = self.identify(message);
        if message.header.is_request() {
            let verdict = peer.as_ref().map_or_else(|error| error.verdict, |_| result::SUCCESS);
            self.local.identity.answer(message, verdict, &mut self.unsent, |out| {
                write_capabilities(self.address, out);
                peer.as_ref().err().into_iter().for_each(|error| error.explain(out));
            });
        }
        match peer {
            Ok((host, node)) if matches!(self.phase, Phase::Opening) => {
                tracing::info!(name = %node.node(), caller = %self.caller.name(), "Diameter peer connected");
                self.control_work.push_back(Work::Open(host, node));
                self.phase = Phase::Open;
            }
            Ok(_) => {}
            Err(error) => self.close(error.into()),
        }
    }

    fn identify(&self, message: &Message) -> Result<(Name, Listening), RequestError> {
        let unknown = |why: String| RequestError::new(result::UNKNOWN_PEER, why);
        if !message.header.is_request() && message.verdict() != Some(result::SUCCESS) {
            let result = message.verdict().map_or("no result".into(), |it| it.to_string());
            return Err(unknown(format!("it answered our capabilities with {result}")));
        }
        let host = read_capabilities(message.avps()?)?.host;
        if let Some(expected) =
            self.expected.as_ref().filter(|it| it.to_lowercase() != host.to_lowercase())
        {
            return Err(unknown(format!("expected {expected}, and it is {host}")));
        }
        let node =
            self.caller.name_for(&host.to_lowercase()).and_then(|name| self.caller.listen_as(name));
        Ok((host, node.map_err(|why| unknown(why.to_string()))?))
    }

    fn take_answer(&mut self, answer: &Message) {
        if let Some((_, Some(cancellation))) = self.unanswered.remove(&answer.header.hop_by_hop) {
            // Most errors mean that the node does not hold the subscriber, so they confirm the
            // cancellation too.
            let is_transient = answer.verdict().is_none_or(|verdict| verdict.is_transient());
            self.control_work.push_back(if is_transient {
                Work::Retry(cancellation)
            } else {
                Work::Confirm(cancellation)
            });
        }
    }

    fn send_event(&mut self, event: NodeEvent) {
        let Some(OutgoingRequest { application, command, to, avps }) = OutgoingRequest::of(&event)
        else {
            return;
        };
        let header = Header::request(application, command, self.local.next_id());
        self.local.identity.request(header, &to, &mut self.unsent, |out| out.raw(&avps));
        let cancellation = match event {
            NodeEvent::Cancel(cancellation) => Some(cancellation),
            _ => None,
        };
        self.unanswered.insert(header.hop_by_hop, (self.now, cancellation));
    }

    /// Sends a request of the base protocol.
    fn send_base_request(&mut self, command: u32, more: impl FnOnce(&mut Writer)) {
        Header::request(application::BASE, command, self.local.next_id()).encode(
            &mut self.unsent,
            |out| {
                self.local.identity.write_origin(out);
                more(out);
            },
        );
    }

    fn refuse(&mut self, request: &Message, error: &RequestError) {
        self.local
            .identity
            .answer(request, error.verdict, &mut self.unsent, |out| error.explain(out));
    }

    fn close(&mut self, reason: Closed) {
        if !matches!(self.phase, Phase::Closing(..)) {
            self.phase = Phase::Closing(reason, None);
        }
    }

    fn check_timers(&mut self) -> Result<(), Closed> {
        self.caller.check_expiry()?;
        let silence = self.now - self.last_heard;
        match self.phase {
            Phase::Opening if self.now - self.opened > HANDSHAKE_TIMEOUT => {
                return Err(Closed::NoCapabilities);
            }
            Phase::Disconnecting(since) if self.now - since >= DPA_TIMEOUT => {
                return Err(Closed::Stopping);
            }
            _ if silence > self.local.idle => return Err(Closed::Idle),
            Phase::Open if silence > self.local.idle / 2 && !self.has_sent_watchdog => {
                self.has_sent_watchdog = true;
                self.send_base_request(command::DEVICE_WATCHDOG, |_| {});
            }
            _ => {}
        }
        let overdue = self.unanswered.extract_if(|_, (sent, _)| self.now - *sent > ANSWER_TIMEOUT);
        for cancellation in overdue.filter_map(|(_, (_, cancellation))| cancellation) {
            // Kamailio never answers for a subscriber that it does not hold.
            let is_done = cancellation.kind == LocationKind::SCscf;
            self.control_work.push_back(if is_done {
                Work::Confirm(cancellation)
            } else {
                Work::Retry(cancellation)
            });
        }
        Ok(())
    }
}

fn size_in_backlog(request: &Message) -> usize {
    size_of::<Message>() + request.body.len()
}
