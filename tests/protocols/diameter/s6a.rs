//! S6a and S6d.

use std::collections::{HashSet, VecDeque};

use aucd_diameter::codec::{avp::*, command::*, *};
use aucd_rig::{Daemon, Postgres, Workdir};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;

use super::with_diameter;
use crate::support::{card::*, diameter_node::*, gsup_node, ledger::Ledger};

on_both_databases!(edits_and_a_barring_reach_the_mme);

const PROFILE: [Kind; 3] = [SUBSCRIPTION_DATA, APN_CONFIGURATION_PROFILE, APN_CONFIGURATION];

fn in_each_apn(path: &[Kind]) -> Vec<Kind> {
    [&PROFILE, path].concat()
}

#[test]
fn vectors_of_each_generation_are_never_more_than_were_asked_for() {
    let daemon = daemon_with_card(&with_diameter(&workdir()));
    let mut mme = Node::connect(&daemon, "mme");
    let mut card = usim_at(1 << 30);
    let failure =
        challenge_eps(&mut card, eps_vectors(&mme.vectors(IMSI, 1, None))[0]).unwrap_err();
    for (asked, given, failure) in [(3, 3, Some(failure)), (1, 1, None), (99, 5, None)] {
        let answer = mme.vectors(IMSI, asked, failure);
        assert_eq!(eps_vectors(&answer).len(), given);
        eps_vectors(&answer).into_iter().for_each(|it| challenge_eps(&mut card, it).unwrap());
    }
    assert_eq!(mme.vectors(IMSI, 0, None).verdict(), Some(result::INVALID_AVP_VALUE));

    let mut older = |rat: u32, kind, part| {
        let answer = mme.s6a(AUTHENTICATION_INFORMATION, IMSI, |out| {
            out.number(RAT_TYPE, rat);
            out.group(REQUESTED_UTRAN_GERAN_AUTHENTICATION_INFO, |out| {
                out.number(NUMBER_OF_REQUESTED_VECTORS, 2)
            });
        });
        assert_eq!(numbers(&answer, &[AUTHENTICATION_INFO, kind, ITEM_NUMBER]), [1, 2]);
        [RAND, part].map(|part| find(&answer, &[AUTHENTICATION_INFO, kind, part])[0].data.to_vec())
    };
    let [rand, ck] = older(1000, UTRAN_VECTOR, CONFIDENTIALITY_KEY);
    assert_eq!(card.functions().respond(&rand[..].try_into().unwrap()).ck.expose()[..], ck);
    let [rand, kc] = older(1001, GERAN_VECTOR, KC);
    assert_eq!(card.authenticate_gsm(rand[..].try_into().unwrap()).kc.expose()[..], kc);
    let nodes = daemon.aucd("node list --json").json();
    assert_eq!(nodes["nodes"][0], json!({"position": 1, "kind": "eps", "name": "mme"}));
}

async fn edits_and_a_barring_reach_the_mme(workdir: Workdir) {
    let daemon = daemon_with_card(&with_diameter(&workdir));
    let edit = |flags: &str| daemon.aucd(&format!("subscriber update {IMSI} {flags}")).ok();
    daemon.aucd("plan add fast --downlink 5G --apn lab,ip=ipv4,qci=7,uplink=2M --apn ims").ok();
    edit("--msisdn 12345 --plan fast --fixed-addresses lab=10.45.0.7");
    // The MME is behind a relay, so its identity is not that of the connection.
    let mut mme = Node::connect(&daemon, "relay");
    mme.identity = identity("mme");
    let answer = mme.s6a(UPDATE_LOCATION, IMSI, |out| {
        out.number(ULR_FLAGS, AT_MME);
        out.group(TERMINAL_INFORMATION, |out| out.octets(IMEI, "12345678901234"));
    });
    assert_eq!(find(&answer, &[SUBSCRIPTION_DATA, MSISDN])[0].data, [0x21, 0x43, 0xf5]);
    assert_eq!(
        numbers(&answer, &[SUBSCRIPTION_DATA, AMBR, MAX_REQUESTED_BANDWIDTH_DL]),
        [u32::MAX]
    );
    assert_eq!(
        numbers(&answer, &[SUBSCRIPTION_DATA, AMBR, EXTENDED_MAX_REQUESTED_BW_DL]),
        [5_000_000]
    );
    assert_eq!(texts(&answer, &in_each_apn(&[SERVICE_SELECTION])), ["lab", "ims"]);
    assert_eq!(numbers(&answer, &in_each_apn(&[PDN_TYPE])), [0, 2]);
    assert_eq!(
        numbers(&answer, &in_each_apn(&[EPS_SUBSCRIBED_QOS_PROFILE, QOS_CLASS_IDENTIFIER])),
        [7, 5]
    );
    assert_eq!(
        numbers(&answer, &in_each_apn(&[AMBR, MAX_REQUESTED_BANDWIDTH_UL])),
        [2_000_000, 1_000_000_000]
    );
    assert_eq!(
        find(&answer, &in_each_apn(&[SERVED_PARTY_IP_ADDRESS]))[0].data,
        [0, 1, 10, 45, 0, 7]
    );
    let shown = daemon.aucd(&format!("subscriber show {IMSI} --json")).json();
    assert_eq!(
        json!([shown["imei"], shown["locations"][0]["node"]]),
        json!(["12345678901234", "mme"])
    );

    edit("--apns ims");
    let pushed = mme.serve(INSERT_SUBSCRIBER_DATA);
    assert_eq!(texts(&pushed, &in_each_apn(&[SERVICE_SELECTION])), ["ims"]);
    assert_eq!(texts(&pushed, &[DESTINATION_HOST]), ["mme"]);
    daemon.aucd("plan update fast --uplink 7M").ok();
    let pushed = mme.serve(INSERT_SUBSCRIBER_DATA);
    assert_eq!(
        numbers(&pushed, &[SUBSCRIPTION_DATA, AMBR, MAX_REQUESTED_BANDWIDTH_UL]),
        [7_000_000]
    );

    let mut other = Node::connect(&daemon, "other");
    assert_eq!(other.s6a(NOTIFY, IMSI, |_| {}).verdict(), Some(result::UNKNOWN_SERVING_NODE));
    assert_eq!(mme.s6a(NOTIFY, IMSI, |_| {}).verdict(), Some(result::SUCCESS));
    assert_eq!(numbers(&other.s6a(PURGE_UE, IMSI, |_| {}), &[PUA_FLAGS]), [0]);
    assert_eq!(numbers(&mme.s6a(PURGE_UE, IMSI, |_| {}), &[PUA_FLAGS]), [1]);
    assert_eq!(mme.s6a(NOTIFY, IMSI, |_| {}).verdict(), Some(result::UNKNOWN_SERVING_NODE));

    mme.register(IMSI, AT_MME);
    drop(mme);
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    let mut back = Node::connect(&daemon, "mme");
    assert_eq!(numbers(&back.serve(CANCEL_LOCATION), &[CANCELLATION_TYPE]), [2]);
    assert_eq!(back.vectors(IMSI, 1, None).verdict(), Some(result::ROAMING_NOT_ALLOWED));
}

fn move_between(one: &Daemon, other: &Daemon) {
    let why = |node: &mut Node| numbers(&node.serve(CANCEL_LOCATION), &[CANCELLATION_TYPE]);
    let mut first = Node::connect(one, "mme-1");
    let mut second = Node::connect(other, "mme-2");
    let mut s6d = Node::connect(one, "sgsn");
    let mut gsup = gsup_node::Node::connect(&one.gsup, "osmo-sgsn");
    first.register(IMSI, AT_MME);
    second.register(IMSI, AT_MME);
    assert_eq!(why(&mut first), [0]);
    s6d.register(IMSI, AT_SGSN);
    assert_eq!(why(&mut second), [1]);
    // With neither flag, the SGSN keeps the phone too.
    second.register(IMSI, 0x02);
    assert_eq!(s6d.s6a(NOTIFY, IMSI, |_| {}).verdict(), Some(result::SUCCESS));
    gsup.register(IMSI, gsup_node::PS);
    assert_eq!([why(&mut s6d), why(&mut second)], [[1], [1]]);
    second.register(IMSI, AT_MME);
    assert_eq!(gsup.receive().kind, aucd_gsup::codec::kind::LOCATION_CANCEL);
}

#[test]
fn a_move_cancels_the_old_node_whichever_protocol_it_speaks() {
    let daemon = daemon_with_card(&with_diameter(&workdir()));
    move_between(&daemon, &daemon);
}

#[test]
#[ignore = "needs Postgres"]
fn a_move_cancels_the_old_node_on_another_replica() {
    let postgres = Postgres::start();
    let workdir = with_diameter(&workdir()).with("AUCD_DATABASE", postgres.url());
    move_between(&daemon_with_card(&workdir), &workdir.serve(""));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_changed_plan_reaches_more_subscribers_than_a_backlog_holds() {
    let daemon = with_diameter(&workdir()).serve("");
    Ledger::provision(&daemon, 5000);
    let located =
        "INSERT INTO locations SELECT imsi, 'mme', 'mme', 'mme localdomain', 1 FROM subscribers";
    open_sqlite(&daemon.workdir, "data/aucd.db").execute(located);
    let mut mme = Node::connect(&daemon, "mme");
    daemon.aucd("plan update default --uplink 1M").ok();
    let told = |_| texts(&mme.serve(INSERT_SUBSCRIBER_DATA), &[USER_NAME]).concat();
    assert_eq!((0..5000).map(told).collect::<HashSet<_>>().len(), 5000);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unknown_imsi_is_rejected_and_an_outage_only_makes_a_phone_try_again() {
    let workdir = with_diameter(&workdir()).with("AUCD_LIMITS_DEADLINE_MS", 300);
    let strict = workdir.with("AUCD_DIAMETER_UNKNOWN_IMSI_CAUSE", "imsi-unknown").serve("");
    assert_eq!(
        Node::connect(&strict, "mme").vectors(IMSI, 1, None).verdict(),
        Some(result::USER_UNKNOWN)
    );
    drop(strict);

    let daemon = workdir.serve("");
    let mut mme = Node::connect(&daemon, "mme");
    assert_eq!(mme.vectors(IMSI, 1, None).verdict(), Some(result::ROAMING_NOT_ALLOWED));
    let other = open_sqlite(&workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    daemon.await_readiness(503);
    assert_eq!(mme.vectors(IMSI, 1, None).verdict(), Some(result::AUTHENTICATION_DATA_UNAVAILABLE));
    let refused = mme.register(IMSI, AT_MME);
    assert_eq!(refused.verdict(), Some(result::UNABLE_TO_COMPLY));
    assert_eq!([find(&refused, &[ULA_FLAGS]).len(), find(&refused, &PROFILE).len()], [1, 1]);
    assert_eq!(
        daemon.metric("aucd_requests_total", r#"kind="UpdateLocation",status="unavailable""#),
        1.0
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn one_card_uses_the_vectors_of_three_protocols_interleaved() {
    let daemon = daemon_with_card(&with_diameter(&workdir()));
    let mut mme = Node::connect(&daemon, "mme");
    let mut msc = gsup_node::Node::connect(&daemon.gsup, "msc");
    let mut unused_by_node: [VecDeque<(aucd_aka::Rand, aucd_aka::Autn)>; 3] = Default::default();
    let mut card = usim();
    let mut rng = StdRng::seed_from_u64(1);
    let pair = |rand: &[u8], autn: &[u8]| (rand.try_into().unwrap(), autn.try_into().unwrap());
    for _ in 0..150 {
        let which = rng.random_range(0..3);
        let unused = &mut unused_by_node[which];
        match which {
            _ if !unused.is_empty() => {}
            0 => unused.extend(quintets(&daemon).await.iter().map(|it| pair(&it.rand, &it.autn))),
            1 => {
                let tuples = msc.ask(gsup_node::message(0x08, IMSI)).tuples;
                unused.extend(tuples.iter().map(|(_, it)| (it.rand, it.autn)));
            }
            _ => {
                let answer = mme.vectors(IMSI, 5, None);
                let [rands, autns] = [RAND, AUTN]
                    .map(|it| find(&answer, &[AUTHENTICATION_INFO, E_UTRAN_VECTOR, it]));
                unused
                    .extend(rands.iter().zip(autns).map(|(rand, autn)| pair(rand.data, autn.data)));
            }
        }
        let (rand, autn) = unused.pop_front().unwrap();
        assert!(card.authenticate(&rand, &autn).is_ok());
    }
}

#[test]
fn the_bench_checks_its_vectors() {
    let daemon = with_diameter(&workdir()).serve("");
    let bench = format!(
        "bench --diameter {} --subscribers 300 --seconds 1 --json",
        daemon.address("diameter")
    );
    assert!(daemon.aucd(&bench).json()["quintets_checked"].as_u64().unwrap() > 0);
}
