//! `aucd simulate`, `aucd bench`, and the home network's part in temporary-key AKA.

use std::time::Duration;

use aucd_rig::{Postgres, Workdir};
use aucd_serving::{
    Home, Kind, Plmn,
    temporary_key::{Delegate, Handset},
};
use futures_util::future::join_all;
use tonic::Code;

use crate::support::card::*;

on_both_databases!(
    a_thousand_cards_leave_the_records_that_their_nodes_sent,
    a_temporary_key_needs_its_profile_a_genuine_request_and_a_new_rand1,
);

async fn a_thousand_cards_leave_the_records_that_their_nodes_sent(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let summary = daemon.aucd("simulate --cards 1000 --rounds 3 --faults 30 --json").json();
    let listed = daemon.aucd("failures --limit 0 --json").json();
    for (sent, list) in [("reports_sent", "failure_reports"), ("resyncs_sent", "resyncs")] {
        let stored = listed[list].as_array().unwrap().len();
        assert!(stored > 100 && summary[sent] == stored, "{summary}");
    }
    assert_eq!(daemon.aucd("subscriber list").ok().lines().count(), 2);
    assert_eq!(daemon.aucd("node list").ok(), "no nodes\n");
}

#[test]
fn with_no_server_a_seed_always_gives_the_same_run() {
    let run = |seed| workdir().aucd(&format!("simulate --cards 20 --seed {seed}")).ok();
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(8));
    let ladder = workdir().aucd("simulate --ladder").ok();
    assert_eq!(
        ["with RAND and AUTS", "ReportFailure", "authenticated"]
            .map(|it| ladder.matches(it).count()),
        [2, 1, 6]
    );
}

#[test]
fn the_comparison_counts_what_each_protocol_costs() {
    let costs =
        workdir().aucd("simulate --compare --cards 5 --rounds 10 --json").json()["costs"].take();
    assert_eq!(costs.as_array().unwrap().len(), 12);
    for at_one_rate in costs.as_array().unwrap().chunks(4) {
        let [single, _, large, key] = at_one_rate else { unreachable!() };
        assert_eq!(
            (single["home_messages"].as_f64(), single["node_bytes"].as_f64()),
            (Some(2.0), Some(0.0))
        );
        // Neither a large batch nor a temporary key runs out in ten rounds, so each protocol asks
        // the home network once for each visit.
        assert_eq!(large["home_messages"], key["home_messages"]);
        assert!(large["home_bytes"].as_f64() > key["home_bytes"].as_f64());
    }
}

#[test]
fn bench_checks_vectors_and_touches_no_real_subscriber() {
    let daemon = daemon_with_card(&workdir());
    for protocol in [String::new(), format!("--gsup {}", daemon.gsup)] {
        let result =
            daemon.aucd(&format!("bench --subscribers 1500 --seconds 1 --json {protocol}")).json();
        assert!(
            result["quintets_checked"].as_u64() > Some(0) && result["unserved"] == 0,
            "{result}"
        );
    }
    daemon.aucd("bench --subscribers 9 --first-imsi 001010000000000").fails("nothing was touched");
    assert_eq!(
        (daemon.aucd("subscriber list").ok().lines().count(), counter(&daemon, IMSI)),
        (2, 0)
    );
}

fn handset() -> Handset {
    Handset::new(IMSI.parse().unwrap(), credentials(K, OPC))
}

async fn a_temporary_key_needs_its_profile_a_genuine_request_and_a_new_rand1(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let (mut home, mut phone) = (Home::new(daemon.channel(), "vlr", Kind::Vlr), handset());
    let (here, now): (Plmn, _) = ("001-01".parse().unwrap(), Duration::ZERO);
    let request = phone.request_key(&here, &mut rand::rng(), now);
    assert_refused(home.temporary_key(&request, &here).await, Code::FailedPrecondition, "is off");
    daemon.aucd("profile update default --temporary-key-uses 3").ok();
    assert_refused(
        home.temporary_key(&request, &"001-02".parse().unwrap()).await,
        Code::PermissionDenied,
        "MAC_MS",
    );

    let mut node = Delegate::new(home.temporary_key(&request, &here).await.unwrap(), now);
    assert_eq!(counter(&daemon, IMSI), 0);
    drop(daemon);
    for _ in 0..3 {
        let response = phone.respond(&node.challenge(&mut rand::rng(), now).unwrap(), now).unwrap();
        assert_eq!(node.verify(&response.res), Some(response));
    }
    assert!(node.challenge(&mut rand::rng(), now).is_none());

    let daemon = workdir.serve("");
    let replayed =
        Home::new(daemon.channel(), "vlr", Kind::Vlr).temporary_key(&request, &here).await;
    assert_refused(replayed, Code::PermissionDenied, "Rand1");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn two_replicas_give_one_key_for_a_rand1() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    daemon_with_card(&workdir).aucd("profile update default --temporary-key-uses 3").ok();
    let (replicas, here): (_, Plmn) =
        ([workdir.serve(""), workdir.serve("")], "001-01".parse().unwrap());
    let homes = replicas.each_ref().map(|it| Home::new(it.channel(), "vlr", Kind::Vlr));
    for _ in 0..20 {
        let request = handset().request_key(&here, &mut rand::rng(), Duration::ZERO);
        let answers = join_all(
            homes.iter().map(|home| async { home.clone().temporary_key(&request, &here).await }),
        )
        .await;
        assert_eq!(answers.iter().filter(|it| it.is_ok()).count(), 1);
    }
}
