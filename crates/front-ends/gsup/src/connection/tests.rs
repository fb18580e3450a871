use aucd_access::{Callers, Limits, MAX_REQUESTS_IN_PROGRESS, driver::FlowControl};
use aucd_model::{Location, LocationKind, Time};

use super::*;

const IDLE: Duration = Duration::from_secs(120);
const IMSI: &str = "001010000000001";

struct Peer {
    connection: FlowControl<Connection>,
    start: Instant,
}

impl Peer {
    fn new() -> Self {
        let limits = Limits { connections: 1, requests: 1, watches: 1, requests_per_second: 0 };
        let caller = Callers::new(Vec::new(), limits).peer([127, 0, 0, 1].into(), "gsup");
        let start = Instant::now();
        Self { connection: FlowControl::new(Connection::new(caller, IDLE, start)), start }
    }

    fn named() -> Self {
        let mut peer = Self::new();
        peer.write(|out| Frame::IdentityResponse { serial_number: b"msc" }.encode(out));
        assert!(matches!(peer.work(true)[..], [Work::Watch(_)]));
        peer.connection.unsent().clear();
        peer
    }

    fn write(&mut self, encode: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = Vec::new();
        encode(&mut bytes);
        self.input(Input::Bytes(&mut bytes[..].into()), Duration::ZERO).unwrap();
    }

    fn send(&mut self, kind: u8, times: usize) {
        let message = Message { kind, imsi: Bcd::from_digits(IMSI.bytes()), ..Message::default() };
        self.write(|out| (0..times).for_each(|_| message.encode(out)));
    }

    fn input(&mut self, input: Input<Connection>, after: Duration) -> Result<(), Closed> {
        self.connection.handle(input, self.start + after)
    }

    fn work(&mut self, is_ready: bool) -> Vec<Work> {
        std::iter::from_fn(|| self.connection.next_work(is_ready)).collect()
    }

    /// The kind of each GSUP message that was sent, and `None` for each other frame.
    fn received(&mut self) -> Vec<Option<u8>> {
        let mut kinds = Vec::new();
        while let Some((frame, length)) = Frame::decode(self.connection.unsent()).unwrap() {
            kinds.push(if let Frame::Gsup([kind, ..]) = frame { Some(*kind) } else { None });
            self.connection.unsent().drain(..length);
        }
        kinds
    }
}

#[test]
fn a_request_waits_for_the_name_and_a_nameless_peer_is_dropped() {
    let mut peer = Peer::new();
    peer.send(kind::SEND_AUTH_INFO, 1);
    assert!(peer.work(true).is_empty());
    assert!(matches!(peer.input(Input::Tick, HANDSHAKE_TIMEOUT * 2), Err(Closed::NoIdentity)));
    peer.write(|out| Frame::IdentityResponse { serial_number: b"" }.encode(out));
    let [Work::Watch(_), Work::Serve(request)] = &peer.work(true)[..] else { panic!() };
    assert_eq!(request.node.node().as_str(), "unnamed@127.0.0.1");
}

#[test]
fn a_backlog_holds_the_peer_back_unless_the_database_is_unavailable() {
    let mut peer = Peer::named();
    peer.send(kind::SEND_AUTH_INFO, 40_000);
    assert_eq!(peer.work(true).len(), MAX_REQUESTS_IN_PROGRESS);
    assert!(!peer.connection.wants_bytes() && peer.received().is_empty());
    peer.input(Input::Answer(Answer::Served(Reply::Silence)), Duration::ZERO).unwrap();
    assert_eq!(peer.work(true).len(), 1);

    let rejected = peer.work(false).len();
    assert_eq!(peer.received(), vec![Some(kind::error(kind::SEND_AUTH_INFO)); rejected]);
    assert!(rejected > 10_000 && peer.connection.wants_bytes());
}

#[test]
fn a_silent_peer_is_pinged_and_then_dropped() {
    let mut peer = Peer::named();
    peer.input(Input::Tick, IDLE / 2).unwrap();
    assert_eq!(peer.received(), []);
    peer.input(Input::Tick, IDLE).unwrap();
    assert_eq!(peer.received(), [None]);
    assert!(matches!(peer.input(Input::Tick, IDLE * 2), Err(Closed::Idle)));
}

#[test]
fn a_drain_finishes_what_has_come_and_rejects_the_rest() {
    let mut peer = Peer::named();
    peer.send(kind::SEND_AUTH_INFO, 1);
    peer.input(Input::Drain, Duration::ZERO).unwrap();
    peer.send(kind::CHECK_IMEI, 1);
    assert_eq!(peer.received(), [Some(kind::result(kind::CHECK_IMEI))]);
    assert!(matches!(peer.work(true)[..], [Work::CountRejected(_), Work::Serve(_)]));
    assert!(peer.connection.finished().is_none());
    peer.input(Input::Answer(Answer::Served(Reply::Silence)), Duration::ZERO).unwrap();
    assert!(matches!(peer.connection.finished(), Some(Closed::Stopping)));
}

#[test]
fn a_cancellation_is_confirmed_once_the_node_has_answered() {
    let mut peer = Peer::named();
    let location = Location { node: "msc".parse().unwrap(), contact: None, time: Time(0) };
    let cancellation = Cancellation::new(IMSI.parse().unwrap(), LocationKind::Vlr, location, None);
    peer.input(Input::Event(Ok(NodeEvent::Cancel(cancellation.clone()))), Duration::ZERO).unwrap();
    assert_eq!(peer.received(), [Some(kind::LOCATION_CANCEL)]);
    assert!(peer.work(true).is_empty());
    peer.send(kind::error(kind::LOCATION_CANCEL), 2);
    assert!(
        matches!(&peer.work(true)[..], [Work::Confirm(confirmed)] if *confirmed == cancellation)
    );
}
