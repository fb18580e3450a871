//! GSUP: authentication, and connections that misbehave.

use aucd_aka::Rejection;
use aucd_gsup::codec::{Frame, Message, kind::*};
use aucd_rig::{Workdir, wait_for};
use rand::{Rng, RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;

use crate::support::{
    card::*,
    gsup_node::{Node, message},
    ledger::{Ledger, assert_all_served},
};

on_both_databases!(tuples_come_from_the_same_counter_as_quintets);

async fn tuples_come_from_the_same_counter_as_quintets(workdir: Workdir) {
    let (daemon, mut usim) = (daemon_with_card(&workdir), usim_at(700 << 5));
    let mut node = Node::connect(&daemon.gsup, "msc");
    let (_, refused) = node.ask(message(SEND_AUTH_INFO, IMSI)).tuples.remove(0);
    let Err(Rejection::SyncFailure(auts)) = usim.authenticate(&refused.rand, &refused.autn) else {
        panic!()
    };
    let (rand, auts) = (Some(refused.rand), Some(auts));
    let tuples = node
        .ask(Message { rand, auts, vectors_requested: Some(2), ..message(SEND_AUTH_INFO, IMSI) })
        .tuples;
    assert_eq!(tuples.len(), 2);
    for (triplet, quintet) in tuples {
        assert_eq!(usim.authenticate(&quintet.rand, &quintet.autn).unwrap().res, quintet.xres);
        assert_eq!(usim.authenticate_gsm(quintet.rand), triplet);
    }
    assert_eq!(sqn_of(&quintets(&daemon).await[0]) >> 5, 703);

    node.send(&message(AUTH_FAILURE_REPORT, IMSI));
    let report = wait_for("the report", || {
        daemon.aucd("failures --json").json()["failure_reports"].get(0).cloned()
    });
    let items = ["node_address", "cause", "access_type", "reattempt", "rand"].map(|it| &report[it]);
    assert_eq!(json!(items), json!(["msc", null, null, null, ""]));
}

#[test]
fn split_and_joined_frames_are_served() {
    let daemon = daemon_with_card(&workdir());
    let (mut node, mut frame) = (Node::connect(&daemon.gsup, "msc"), Vec::new());
    message(SEND_AUTH_INFO, IMSI).encode(&mut frame);
    for byte in &frame {
        node.write(&[*byte]);
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    node.write(&frame.repeat(2000));
    assert!((0..2001).all(|_| node.receive().tuples.len() == 5));
}

#[tokio::test(flavor = "multi_thread")]
async fn truncated_and_random_frames_disturb_no_other_connection() {
    let daemon = workdir().serve("");
    let load = Ledger::provision(&daemon, 20).gsup(&daemon, 8, 2.0);
    let (mut rng, mut frame) = (StdRng::seed_from_u64(1), Vec::new());
    message(UPDATE_LOCATION, IMSI).encode(&mut frame);
    for round in 0..150 {
        let mut node = Node::connect(&daemon.gsup, "vandal");
        let mut noise = vec![0; rng.random_range(1..300)];
        rng.fill_bytes(&mut noise);
        match round % 3 {
            0 => node.write(&noise),
            1 => node.write(&frame[..rng.random_range(1..frame.len())]),
            _ => {
                // This noise is well framed, so the connection must outlive it.
                let mut framed = Vec::new();
                Frame::Gsup(&[&frame[4..15], &noise].concat()).encode(&mut framed);
                framed[4] = rng.random();
                node.write(&framed);
                assert!(!node.is_closed());
            }
        }
    }
    let mut oversized = Node::connect(&daemon.gsup, "vandal");
    oversized.write(&[0x04, 0xae, 0xee]);
    assert!(oversized.is_closed());
    assert_all_served(&load.await.unwrap());
    assert!(!daemon.log().contains("panicked"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ping_does_not_wait_for_the_database() {
    let daemon = daemon_with_card(&workdir().with("AUCD_LIMITS_DEADLINE_MS", 2000));
    let mut node = Node::connect(&daemon.gsup, "msc");
    node.ask(message(SEND_AUTH_INFO, IMSI));
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    (0..3000).for_each(|_| node.send(&message(SEND_AUTH_INFO, IMSI)));
    let before = node.frames.len();
    assert!(!node.is_closed());
    assert_eq!(node.frames.len(), before + 1, "an answer came before the pong");
    assert_eq!(node.receive().cause, Some(0x11));
}

#[test]
fn a_peer_that_is_refused_without_end_cannot_fill_the_log() {
    let daemon = workdir().with("AUCD_GSUP_ALLOW", "192.0.2.0/28").serve("");
    for _ in 0..1100 {
        assert!(Node::connect(&daemon.gsup, "msc").is_closed());
    }
    let lines = |text| daemon.log().matches(text).count();
    assert_eq!([lines("not an allowed network"), lines("is left out")], [1000, 1]);
}

#[test]
fn peers_are_limited_by_network_number_and_silence() {
    let elsewhere = workdir().with("AUCD_GSUP_ALLOW", "192.0.2.0/28, 2001:db8::/32").serve("");
    assert!(Node::connect(&elsewhere.gsup, "msc").is_closed());

    let daemon =
        workdir().with("AUCD_GSUP_CONNECTIONS", 1).with("AUCD_GSUP_IDLE_SECONDS", 2).serve("");
    let mut first = Node::connect(&daemon.gsup, "msc");
    assert!(!first.is_closed());
    assert!(Node::connect(&daemon.gsup, "other").is_closed());
    assert_eq!(first.frame(), Some(Frame::Ping));
    while first.frame().is_some() {}
    wait_for("the free seat", || (!Node::connect(&daemon.gsup, "other").is_closed()).then_some(()));
}
