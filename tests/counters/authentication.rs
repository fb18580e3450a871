//! TS 33.102 6.3.2, 6.3.5 and 6.3.6, over gRPC.

use std::collections::{HashSet, VecDeque};

use aucd_aka::Usim;
use aucd_api::{authentication_service_client::AuthenticationServiceClient, *};
use aucd_rig::{Daemon, Workdir};
use base64::prelude::*;
use futures_util::future::join_all;
use rustix::process::Signal;
use serde_json::json;
use tonic::Code;

use crate::support::card::*;

on_both_databases!(
    a_batch_rises_and_each_vector_has_its_own_rand_and_seq,
    one_resynchronisation_is_enough_for_a_card_that_is_ahead,
    one_resynchronisation_is_enough_for_a_network_that_is_beyond_delta,
    the_counter_has_48_bits_and_never_wraps,
    a_replayed_or_forged_auts_changes_nothing,
    concurrent_resynchronisations_reset_once,
    nodes_use_their_batches_interleaved,
    sixty_four_callers_get_no_seq_twice,
    a_restart_keeps_the_counter_and_each_ind,
    each_refusal_has_its_status,
    reports_are_stored_whole_and_listed_in_pages,
);

const DELTA: u64 = 1 << 28;

async fn resynchronise(daemon: &Daemon, failure: &SyncFailure) -> GetQuintetsResponse {
    let request = GetQuintetsRequest { sync_failure: Some(failure.clone()), ..request() };
    ask(&daemon.channel(), request).await.unwrap()
}

fn accept_all(usim: &mut Usim, quintets: &[Quintet]) {
    assert!(!quintets.is_empty());
    quintets.iter().for_each(|it| challenge(usim, it).unwrap());
}

fn seqs(quintets: &[Quintet]) -> Vec<u64> {
    quintets.iter().map(|it| sqn_of(it) >> 5).collect()
}

async fn a_batch_rises_and_each_vector_has_its_own_rand_and_seq(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let first = ask(&daemon.channel(), request()).await.unwrap();
    assert_eq!((seqs(&first.quintets), first.resync), (vec![1, 2, 3, 4, 5], 0));
    let second =
        ask(&daemon.channel(), GetQuintetsRequest { count: 32, ..request() }).await.unwrap();
    assert_eq!(seqs(&second.quintets), Vec::from_iter(6..38));
    let all = [first.quintets, second.quintets].concat();
    assert_eq!(all.iter().map(|it| &it.rand).collect::<HashSet<_>>().len(), 37);
    accept_all(&mut usim(), &all);
    assert_eq!(counter(&daemon, IMSI), sqn_of(&all[36]));
}

async fn one_resynchronisation_is_enough_for_a_card_that_is_ahead(workdir: Workdir) {
    let (daemon, mut usim) = (daemon_with_card(&workdir), usim_at(5000 << 5 | 7));
    let failure = challenge(&mut usim, &quintets(&daemon).await[0]).unwrap_err();
    let after = resynchronise(&daemon, &failure).await;
    assert_eq!(
        (after.resync(), seqs(&after.quintets)),
        (ResyncOutcome::Reset, Vec::from_iter(5001..5006))
    );
    accept_all(&mut usim, &after.quintets);

    let record = &daemon.aucd(&format!("failures {IMSI} --json")).json()["resyncs"][0];
    let stored =
        ["outcome", "sqn_before", "sqn_after", "caller"].map(|field| record[field].clone());
    assert_eq!(stored, [json!("reset"), json!(5 << 5), json!(5000 << 5 | 7), json!("127.0.0.1")]);
}

async fn one_resynchronisation_is_enough_for_a_network_that_is_beyond_delta(workdir: Workdir) {
    let (daemon, mut usim) = (daemon_with_card(&workdir), usim_at(10 << 5));
    daemon.aucd(&format!("subscriber set-sqn {IMSI} {}", (10 + DELTA) << 5)).ok();
    let failure = challenge(&mut usim, &quintets(&daemon).await[0]).unwrap_err();
    let after = resynchronise(&daemon, &failure).await;
    assert_eq!((after.resync(), seqs(&after.quintets)[0]), (ResyncOutcome::Reset, 11));
    accept_all(&mut usim, &after.quintets);
}

async fn the_counter_has_48_bits_and_never_wraps(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    for edge in [1 << 32, 1 << 43, 1 << 47] {
        let mut usim = usim_at(edge - 64);
        let failure = challenge(&mut usim, &quintets(&daemon).await[0]).unwrap_err();
        let after = resynchronise(&daemon, &failure).await.quintets;
        assert_eq!(
            after.iter().map(sqn_of).collect::<Vec<_>>(),
            [edge - 32, edge, edge + 32, edge + 64, edge + 96]
        );
        accept_all(&mut usim, &after);
    }
    let top = (1_u64 << 48) - 32;
    daemon.aucd(&format!("subscriber set-sqn {IMSI} {:#x}", top - 5 * 32)).ok();
    assert_eq!(quintets(&daemon).await.last().map(sqn_of), Some(top));
    let one = GetQuintetsRequest { count: 1, ..request() };
    assert_refused(ask(&daemon.channel(), one).await, Code::FailedPrecondition, "SQN");
    assert_eq!(counter(&daemon, IMSI), top);
}

async fn a_replayed_or_forged_auts_changes_nothing(workdir: Workdir) {
    let (daemon, mut usim) = (daemon_with_card(&workdir), usim_at(1000 << 5));
    let failure = challenge(&mut usim, &quintets(&daemon).await[0]).unwrap_err();
    accept_all(&mut usim, &resynchronise(&daemon, &failure).await.quintets);

    let replayed = resynchronise(&daemon, &failure).await;
    assert_eq!(
        (replayed.resync(), seqs(&replayed.quintets)[0]),
        (ResyncOutcome::AlreadyInRange, 1006)
    );
    let mut forged = challenge(&mut usim_at(9000 << 5), &replayed.quintets[0]).unwrap_err();
    forged.auts[13] ^= 1;
    let after = resynchronise(&daemon, &forged).await;
    assert_eq!((after.resync(), seqs(&after.quintets)[0]), (ResyncOutcome::AutsInvalid, 1011));
    accept_all(&mut usim, &after.quintets);
    assert_eq!(daemon.metric("aucd_resyncs_total", "invalid"), 1.0);
}

async fn concurrent_resynchronisations_reset_once(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let failure = challenge(&mut usim_at(1000 << 5), &quintets(&daemon).await[0]).unwrap_err();
    let answers = join_all((0..32).map(|_| resynchronise(&daemon, &failure))).await;
    assert_eq!(answers.iter().filter(|it| it.resync() == ResyncOutcome::Reset).count(), 1);
    let issued: HashSet<_> = answers.iter().flat_map(|it| seqs(&it.quintets)).collect();
    assert_eq!(issued, (1001..=1160).collect());
}

async fn nodes_use_their_batches_interleaved(workdir: Workdir) {
    let (daemon, mut usim) = (daemon_with_card(&workdir), usim());
    let nodes = [(Domain::Cs, ""), (Domain::Ps, ""), (Domain::Cs, "both"), (Domain::Ps, "both")];
    let mut unused_by_node = nodes.map(|_| VecDeque::new());
    // The first node is slow, so its unused vectors grow old while the others go through many.
    for turn in [0, 1, 2, 3, 1, 1, 3, 2, 1, 3, 3].into_iter().cycle().take(110) {
        if unused_by_node[turn].is_empty() {
            let (domain, node) = nodes[turn];
            let request =
                GetQuintetsRequest { domain: domain.into(), node: node.into(), ..request() };
            unused_by_node[turn] = ask(&daemon.channel(), request).await.unwrap().quintets.into();
        }
        challenge(&mut usim, &unused_by_node[turn].pop_front().unwrap()).unwrap();
    }
}

async fn sixty_four_callers_get_no_seq_twice(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let caller = |channel| {
        tokio::spawn(async move {
            let mut mine = Vec::new();
            for _ in 0..10 {
                mine.extend(seqs(&ask(&channel, request()).await.unwrap().quintets));
            }
            mine
        })
    };
    let callers = join_all((0..64).map(|_| caller(daemon.channel()))).await;
    let mut all: Vec<_> = callers.into_iter().flat_map(Result::unwrap).collect();
    all.sort();
    assert_eq!(all, Vec::from_iter(1..=3200));
}

async fn a_restart_keeps_the_counter_and_each_ind(workdir: Workdir) {
    let (mut daemon, mut seq) = (daemon_with_card(&workdir), 0);
    for (signal, order) in [(Signal::TERM, [0, 2]), (Signal::KILL, [2, 0]), (Signal::INT, [2, 0])] {
        for ind in order {
            let request = GetQuintetsRequest { node: format!("vlr-{ind}"), count: 1, ..request() };
            seq += 1;
            assert_eq!(
                sqn_of(&ask(&daemon.channel(), request).await.unwrap().quintets[0]),
                seq << 5 | ind
            );
        }
        assert_eq!(daemon.process.end(signal).success(), signal != Signal::KILL);
        daemon = workdir.serve("");
    }
}

async fn each_refusal_has_its_status(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let channel = daemon.channel();
    let failure = |rand, auts| Some(SyncFailure { rand, auts });
    let typed_as_hex = BASE64_STANDARD.decode("00112233445566778899aabbccddeeff").unwrap();
    for (request, why) in [
        (GetQuintetsRequest { imsi: "00101x".into(), ..request() }, "imsi: "),
        (GetQuintetsRequest { imsi: "12345".into(), ..request() }, "6 to 15 digits"),
        (
            GetQuintetsRequest { domain: 0, ..request() },
            "domain: expected one of DOMAIN_CS, DOMAIN_PS",
        ),
        (GetQuintetsRequest { count: 33, ..request() }, "count: expected at most 32"),
        (GetQuintetsRequest { node: "a\u{1b}[2J".into(), ..request() }, "node: "),
        (
            GetQuintetsRequest { sync_failure: failure(vec![0; 16], vec![0; 13]), ..request() },
            "auts: ",
        ),
        (
            GetQuintetsRequest { sync_failure: failure(typed_as_hex, vec![0; 14]), ..request() },
            "hex",
        ),
    ] {
        assert_refused(ask(&channel, request).await, Code::InvalidArgument, why);
    }
    let huge = GetQuintetsRequest { node: "n".repeat(70_000), ..request() };
    assert_refused(ask(&channel, huge).await, Code::OutOfRange, "65536");
    let unknown = GetQuintetsRequest { imsi: "001019999999999".into(), ..request() };
    assert_refused(ask(&channel, unknown).await, Code::NotFound, "001019999999999");

    let again = CreateSubscriberRequest {
        subscriber: Some(Subscriber { imsi: IMSI.into(), ..Default::default() }),
        keys: Some(Keys { k: K.into(), op: String::new(), opc: OPC.into() }),
    };
    let mut subscribers = subscriber_service_client::SubscriberServiceClient::new(channel.clone());
    assert_refused(subscribers.create_subscriber(again).await, Code::AlreadyExists, IMSI);

    let subscriber = Some(Subscriber { imsi: IMSI.into(), barred: true, ..Default::default() });
    let bar = UpdateSubscriberRequest { subscriber, ..Default::default() };
    assert_refused(
        subscribers.update_subscriber(bar).await,
        Code::InvalidArgument,
        "BarSubscriber",
    );

    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    assert_refused(ask(&channel, request()).await, Code::PermissionDenied, "barred");
    assert_eq!(counter(&daemon, IMSI), 0, "a refused request used an SQN");
    daemon.aucd(&format!("subscriber unbar {IMSI}")).ok();
    assert_eq!(seqs(&quintets(&daemon).await)[0], 1);
}

async fn reports_are_stored_whole_and_listed_in_pages(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let mut client = AuthenticationServiceClient::new(daemon.channel());
    let report = |number: u8| ReportFailureRequest {
        imsi: IMSI.into(),
        cause: FailureCause::WrongNetworkSignature.into(),
        access_type: AccessType::LocationUpdating.into(),
        reattempt: true,
        node_address: "x'); DROP TABLE subscribers;--".into(),
        rand: vec![number; 16],
    };
    let mut ids = Vec::new();
    for number in 0..5 {
        ids.insert(0, client.report_failure(report(number)).await.unwrap().into_inner().id);
    }
    let no_cause = ReportFailureRequest { cause: 0, ..report(9) };
    assert_refused(client.report_failure(no_cause).await, Code::InvalidArgument, "cause");

    let (mut listed, mut more) = (Vec::new(), String::new());
    for _ in 0..3 {
        let page = daemon.aucd(&format!("failures {IMSI} --json --limit 2 {more}")).json();
        listed.extend(page["failure_reports"].as_array().unwrap().clone());
        more = format!("--page-token {}", page["next_page_token"].as_str().unwrap());
    }
    assert_eq!(more, "--page-token ");
    assert_eq!(listed.iter().map(|it| it["id"].as_i64().unwrap()).collect::<Vec<_>>(), ids);
    let expected = json!({
        "id": ids[0], "time": listed[0]["time"], "imsi": IMSI, "cause": "wrong_network_signature",
        "access_type": "location_updating", "reattempt": true, "node_address": report(4).node_address,
        "rand": "04".repeat(16), "caller": "127.0.0.1",
    });
    assert_eq!(listed[0], expected);

    let count = |filter: &str| {
        daemon.aucd(&format!("failures --json {filter}")).json()["failure_reports"]
            .as_array()
            .unwrap()
            .len()
    };
    let third = listed[2]["time"].as_str().unwrap();
    let filters = [
        &format!("--since {third}"),
        &format!("--until {third}"),
        "--since 1h",
        "--until 2020-01-01",
        "001019999999999",
    ];
    assert_eq!(filters.map(count), [3, 2, 5, 0, 0]);
}
