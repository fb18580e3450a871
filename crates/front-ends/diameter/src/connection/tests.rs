use aucd_access::{Callers, Limits, MAX_REQUESTS_IN_PROGRESS, driver::FlowControl};
use aucd_model::{Location, Time};

use super::*;
use crate::{Identity, codec::Verdict};

const IDLE: Duration = Duration::from_secs(60);

fn identity(host: &str) -> Identity {
    Identity { host: host.parse().unwrap(), realm: "realm".parse().unwrap() }
}

struct Peer {
    connection: FlowControl<Connection>,
    start: Instant,
}

impl Peer {
    fn new() -> Self {
        let limits = Limits { connections: 1, requests: 1, watches: 1, requests_per_second: 0 };
        let address = [127, 0, 0, 1].into();
        let caller = Callers::new(Vec::new(), limits).peer(address, "diameter");
        let local = Arc::new(LocalNode::new(identity("hss"), IDLE));
        let start = Instant::now();
        Self { connection: FlowControl::new(Connection::new(local, address, caller, start)), start }
    }

    fn open() -> Self {
        let mut peer = Self::new();
        peer.greet(|out| out.number(avp::AUTH_APPLICATION_ID, application::RELAY));
        assert!(matches!(peer.work(true)[..], [Work::Open(..)]));
        assert_eq!(peer.verdicts(), [result::SUCCESS]);
        peer
    }

    fn greet(&mut self, more: impl FnOnce(&mut Writer)) {
        self.send(Header::request(0, command::CAPABILITIES_EXCHANGE, 1), more);
    }

    fn send(&mut self, header: Header, more: impl FnOnce(&mut Writer)) {
        let mut bytes = Vec::new();
        header.encode(&mut bytes, |out| {
            identity("MME").write_origin(out);
            more(out);
        });
        self.input(Input::Bytes(&mut bytes[..].into()), 0).unwrap();
    }

    fn ask_for_vectors(&mut self, times: usize) {
        let header = Header::request(application::S6A, command::AUTHENTICATION_INFORMATION, 2);
        (0..times).for_each(|_| self.send(header, |_| {}));
    }

    fn input(&mut self, input: Input<Connection>, seconds: u64) -> Result<(), Closed> {
        self.connection.handle(input, self.start + Duration::from_secs(seconds))
    }

    fn work(&mut self, is_ready: bool) -> Vec<Work> {
        std::iter::from_fn(|| self.connection.next_work(is_ready)).collect()
    }

    fn sent(&mut self) -> Vec<Message> {
        let mut bytes = BytesMut::from(&std::mem::take(self.connection.unsent())[..]);
        std::iter::from_fn(|| Message::take(&mut bytes).unwrap()).collect()
    }

    fn verdicts(&mut self) -> Vec<Verdict> {
        self.sent().iter().map(|answer| answer.verdict().unwrap()).collect()
    }
}

#[test]
fn a_peer_that_does_not_fit_is_told_why_and_closed() {
    let mut peer = Peer::new();
    peer.greet(|out| out.number(avp::AUTH_APPLICATION_ID, 4));
    assert_eq!(peer.verdicts(), [result::NO_COMMON_APPLICATION]);
    assert!(matches!(peer.connection.finished(), Some(Closed::Refused(_))));

    let mut peer = Peer::new();
    peer.ask_for_vectors(1);
    assert!(peer.work(true).is_empty());
    assert!(matches!(peer.connection.finished(), Some(Closed::NoCapabilities)));
    assert!(matches!(Peer::new().input(Input::Tick, 11), Err(Closed::NoCapabilities)));
}

#[test]
fn a_watchdog_passes_the_backlog_which_an_outage_rejects() {
    let mut peer = Peer::open();
    peer.ask_for_vectors(MAX_REQUESTS_IN_PROGRESS + 3);
    assert_eq!(peer.work(true).len(), MAX_REQUESTS_IN_PROGRESS);
    peer.send(Header::request(0, command::DEVICE_WATCHDOG, 3), |_| {});
    assert_eq!(peer.verdicts(), [result::SUCCESS]);
    peer.work(false);
    assert_eq!(peer.verdicts(), [result::AUTHENTICATION_DATA_UNAVAILABLE; 3]);
    peer.ask_for_vectors(Connection::MAX_BACKLOG_BYTES / 64);
    assert!(!peer.connection.wants_bytes());
}

#[test]
fn a_silent_peer_gets_one_watchdog_and_is_then_dropped() {
    let mut peer = Peer::open();
    (29..=60).for_each(|second| peer.input(Input::Tick, second).unwrap());
    let [watchdog] = &peer.sent()[..] else { panic!() };
    assert_eq!(watchdog.header.command, command::DEVICE_WATCHDOG);
    assert!(matches!(peer.input(Input::Tick, 61), Err(Closed::Idle)));
}

#[test]
fn a_drain_answers_every_request_before_it_says_that_it_is_rebooting() {
    let mut peer = Peer::open();
    peer.ask_for_vectors(1);
    peer.input(Input::Drain, 0).unwrap();
    peer.ask_for_vectors(1);
    peer.work(true);
    assert_eq!(peer.verdicts(), [result::AUTHENTICATION_DATA_UNAVAILABLE]);
    peer.input(Input::Answer(Answer::Served(Vec::new())), 0).unwrap();
    peer.work(true);
    let [dpr] = &peer.sent()[..] else { panic!() };
    assert_eq!(dpr.avps().unwrap().number(avp::DISCONNECT_CAUSE), Ok(Some(0)));
    assert!(peer.connection.finished().is_none());
    peer.send(Header { flags: 0, ..dpr.header }, |_| {});
    assert!(matches!(peer.connection.finished(), Some(Closed::Stopping)));
}

#[test]
fn a_cancellation_is_done_only_once_its_node_has_answered() {
    let mut peer = Peer::open();
    let contact = "mme realm".parse().ok();
    let location = Location { node: "mme".parse().unwrap(), contact, time: Time(0) };
    let cancellation =
        Cancellation::new("001010".parse().unwrap(), LocationKind::Mme, location, None);
    let mut answered_with = |code: Option<u32>| {
        peer.input(Input::Event(Ok(NodeEvent::Cancel(cancellation.clone()))), 0).unwrap();
        let header = Header { flags: 0, ..peer.sent()[0].header };
        match code {
            Some(code) => peer.send(header, |out| out.number(avp::RESULT_CODE, code)),
            None => peer.input(Input::Tick, 31).unwrap(),
        }
        peer.work(true).remove(0)
    };
    assert!(matches!(answered_with(Some(2001)), Work::Confirm(_)));
    for code in [3002, 3003, 5012] {
        assert!(matches!(answered_with(Some(code)), Work::Retry(_)));
    }
    assert!(matches!(answered_with(None), Work::Retry(_)));
}
