//! All protocols on one counter.

use std::collections::VecDeque;

use aucd_aka::{Autn, Rand};
use aucd_diameter::codec::avp::*;
use aucd_rig::Postgres;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

use crate::{
    protocols::{diameter::with_diameter, hostapd::Hostapd, nudm::with_sbi},
    support::{card::*, diameter_node::*, gsup_node, network_function::Consumer},
};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn one_card_uses_five_protocols_on_two_replicas_with_no_synchronisation_failure() {
    let postgres = Postgres::start();
    let workdir = with_sbi(&with_diameter(&workdir())).with("AUCD_DATABASE", postgres.url());
    let hostapds = [Hostapd::new(), Hostapd::new()];
    let replicas = [
        daemon_with_card(&hostapds[0].served_in(&workdir)),
        hostapds[1].served_in(&workdir).serve(""),
    ];
    let mut mscs = replicas.each_ref().map(|it| gsup_node::Node::connect(&it.gsup, "msc"));
    let mut mmes = replicas.each_ref().map(|it| Node::connect(it, "mme"));
    let mut cscfs = replicas.each_ref().map(|it| Node::connect(it, "scscf"));
    let ausfs = [Consumer::connect(&replicas[0]).await, Consumer::connect(&replicas[1]).await];

    let mut unused_by_node: [VecDeque<(Rand, Autn)>; 5] = Default::default();
    let mut card = usim();
    let mut rng = StdRng::seed_from_u64(1);
    let pair = |rand: &[u8], autn: &[u8]| (rand.try_into().unwrap(), autn.try_into().unwrap());
    for step in 0..400 {
        let protocol = rng.random_range(0..5);
        let replica = rng.random_range(0..2);
        let unused = &mut unused_by_node[protocol];
        // A node asks before its vectors run out, so even a single vector waits while others are
        // used.
        while unused.len() < 2 {
            match protocol {
                0 => {
                    let tuples = mscs[replica].ask(gsup_node::message(0x08, IMSI)).tuples;
                    unused.extend(tuples.iter().map(|(_, it)| (it.rand, it.autn)));
                }
                1 => {
                    let answer = mmes[replica].vectors(IMSI, 3, None);
                    let [rands, autns] = [RAND, AUTN]
                        .map(|it| find(&answer, &[AUTHENTICATION_INFO, E_UTRAN_VECTOR, it]));
                    unused.extend(
                        rands.iter().zip(autns).map(|(rand, autn)| pair(rand.data, autn.data)),
                    );
                }
                2 => {
                    let answer = ausfs[replica].generate(IMSI, Value::Null).await.body;
                    let part = |name| answer["authenticationVector"][name].as_str().unwrap();
                    unused
                        .push_back((part("rand").parse().unwrap(), part("autn").parse().unwrap()));
                }
                3 => {
                    let answer = cscfs[replica].challenge([PRIVATE, TEMPORARY], "unknown");
                    let (rand, autn) =
                        find(&answer, &[SIP_AUTH_DATA_ITEM, SIP_AUTHENTICATE])[0].data.split_at(16);
                    unused.push_back(pair(rand, autn));
                }
                _ => unused.push_back(hostapds[replica].challenge()),
            }
        }
        let (rand, autn) = unused.pop_front().unwrap();
        assert!(card.authenticate(&rand, &autn).is_ok(), "step {step}, protocol {protocol}");
    }
}

#[test]
fn the_bench_attaches_on_each_protocol_and_leaves_no_pending_cancellation() {
    // HTTP/2 connections are retired within each run.
    let workdir = workdir().with("AUCD_LIMITS_CONNECTION_SECONDS", 1);
    let daemon = workdir.serve("--diameter-listen 127.0.0.1:0 --sbi-listen 127.0.0.1:0");
    let flags = ["gsup", "diameter", "sbi"].map(|it| format!("--{it} {}", daemon.address(it)));
    for flag in flags.iter().chain([&String::new()]) {
        let bench =
            format!("bench --attach --subscribers 100 --in-flight 8 --seconds 1 --json {flag}");
        let figures = daemon.aucd(&bench).json();
        assert!(
            figures["served"].as_u64() > Some(0) && figures["quintets_checked"] != 0,
            "{figures}"
        );
    }
    for protocol in ["gsup", "diameter", "grpc"] {
        let updates = format!(r#"protocol="{protocol}",kind="UpdateLocation",status="ok""#);
        assert!(daemon.metric("aucd_requests_total", &updates) > 0.0, "{protocol}");
    }
    assert!(daemon.metric("aucd_requests_total", r#"RegisterAmf",status="ok""#) > 0.0);
    let store = open_sqlite(&daemon.workdir, "data/aucd.db");
    assert_eq!(store.count("SELECT count(*) FROM withdrawals"), 0);
}
