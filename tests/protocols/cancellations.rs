//! A barred phone is detached even if its node misses the moment.

use aucd_api::{location_service_client::LocationServiceClient, watch_node_response::Event, *};
use aucd_gsup::codec::{Bcd, Message, kind::*};
use aucd_rig::{Daemon, Workdir, wait_for};
use rustix::process::Signal;

use crate::support::{
    card::*,
    gsup_node::{CS, Node, PS, message},
    ledger::Ledger,
};

on_both_databases!(a_pending_cancellation_waits_through_a_crash_until_its_node_acknowledges_it);

const MARKER: &str = "001010000000009";

/// Connects, and returns the IMSIs that are cancelled before one that is barred afterwards.
fn waiting_for(daemon: &Daemon, name: &str, acknowledges: bool) -> Vec<Bcd> {
    daemon.aucd(&format!("subscriber unbar {MARKER}")).ok();
    let update = format!("subscriber show {MARKER} --json");
    let mut registrar = Node::connect(&daemon.gsup, name);
    registrar.send(&message(UPDATE_LOCATION, MARKER));
    wait_for("the location", || daemon.aucd(&update).json()["cs_location"].as_object().map(drop));
    drop(registrar);
    daemon.aucd(&format!("subscriber bar {MARKER}")).ok();

    let mut node = Node::connect(&daemon.gsup, name);
    let mut cancelled = Vec::new();
    loop {
        let cancel = node.receive();
        assert_eq!((cancel.kind, cancel.cancel_type), (LOCATION_CANCEL, Some(1)));
        if cancel.imsi == Bcd::from_digits(MARKER.bytes()) {
            assert!(!node.is_closed());
            return cancelled;
        }
        if acknowledges {
            node.send(&Message { kind: result(LOCATION_CANCEL), ..cancel });
        }
        cancelled.push(cancel.imsi);
    }
}

async fn a_pending_cancellation_waits_through_a_crash_until_its_node_acknowledges_it(
    workdir: Workdir,
) {
    let mut daemon = workdir.serve("");
    Ledger::provision(&daemon, 10);
    let [barred, deleted, returned] = [1, 2, 3].map(|index| format!("00101{index:010}"));
    let name = "n".repeat(255);
    let mut node = Node::connect(&daemon.gsup, &name);
    for imsi in [&barred, &deleted, &returned] {
        node.register(imsi, CS);
    }
    drop(node);
    daemon.aucd(&format!("subscriber bar {returned}")).ok();
    daemon.aucd(&format!("subscriber unbar {returned}")).ok();
    let again = UpdateLocationRequest { imsi: returned, domain: 1, node: name.clone() };
    LocationServiceClient::new(daemon.channel()).update_location(again).await.unwrap();
    daemon.aucd(&format!("subscriber bar {barred}")).ok();
    daemon.aucd(&format!("subscriber delete {deleted}")).ok();
    daemon.process.end(Signal::KILL);

    let daemon = workdir.serve("");
    let both = [barred, deleted].map(|imsi| Bcd::from_digits(imsi.bytes()));
    assert_eq!(waiting_for(&daemon, &name, false), both);
    assert_eq!(waiting_for(&daemon, &name, true), both);
    wait_for("the confirmations", || waiting_for(&daemon, &name, false).is_empty().then_some(()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_gets_more_pending_cancellations_than_its_backlog_holds_and_old_ones_are_dropped()
{
    let workdir = workdir();
    let daemon = daemon_with_card(&workdir);
    Node::connect(&daemon.gsup, "sgsn").register(IMSI, PS);
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    drop(daemon);
    let copies = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)
        INSERT INTO withdrawals SELECT imsi + 100 * i, kind, node, contact,
            time - (i = 5000) * 8 * 86400000000 FROM withdrawals, n";
    open_sqlite(&workdir, "data/aucd.db").execute(copies);

    let daemon = workdir.serve("");
    daemon.await_log("waited too long");
    let watch = WatchNodeRequest { node: "sgsn".into() };
    let stream = LocationServiceClient::new(daemon.channel()).watch_node(watch).await;
    let mut events = stream.unwrap().into_inner();
    let mut imsis = std::collections::HashSet::new();
    for _ in 0..5000 {
        let next = tokio::time::timeout(std::time::Duration::from_secs(60), events.message());
        let WatchNodeResponse { imsi, event, .. } = next.await.unwrap().unwrap().unwrap();
        assert_eq!(event, Some(Event::Cancellation(CancelReason::Withdrawn.into())));
        assert!(imsis.insert(imsi));
    }
}
