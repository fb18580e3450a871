//! A fault shows: in readiness, in the metrics and in the log.

use std::time::Duration;

use aucd_aka::{Parameters, Usim};
use aucd_api::{authentication_service_client::AuthenticationServiceClient, *};
use aucd_gsup::codec::{Bcd, Message, kind};
use aucd_rig::{Daemon, Postgres, Relay, wait_for};
use rustix::process::Signal;
use tonic::{Code, Request};

use crate::support::{
    card::*,
    gsup_node::{CS, Node, message},
};

fn impatient_daemon(url: &str) -> Daemon {
    let workdir = workdir().with("AUCD_DATABASE", url);
    drop(daemon_with_card(&workdir));
    workdir.with("AUCD_LIMITS_DEADLINE_MS", 400).serve("")
}

async fn assert_out_of_service(daemon: &Daemon) {
    assert_refused(ask(&daemon.channel(), request()).await, Code::Unavailable, "database");
    daemon.await_readiness(503);
    assert_eq!(daemon.metric("aucd_database_up", ""), 0.0);
    daemon.await_log("requests will fail");
}

fn await_service(daemon: &Daemon) {
    daemon.await_readiness(200);
    wait_for("a vector", || daemon.aucd(&format!("vectors {IMSI}")).succeeded.then_some(()));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_missing_synchronous_standby_shows_and_leaves_no_backends_behind() {
    let primary = Postgres::start();
    let mut standby = primary.add_synchronous_standby();
    let daemon = impatient_daemon(&primary.url());
    await_service(&daemon);
    standby.stop(Signal::INT);
    for _ in 0..25 {
        assert_out_of_service(&daemon).await;
    }
    let backends =
        primary.sql("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'aucd'");
    assert!(backends.parse::<u32>().unwrap() <= 10, "{backends}");
    standby.resume();
    await_service(&daemon);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_database_that_is_read_only_or_locked_shows() {
    let postgres = Postgres::start();
    let daemon = impatient_daemon(&postgres.url());
    await_service(&daemon);
    postgres.set("default_transaction_read_only", "on");
    assert_out_of_service(&daemon).await;
    daemon.await_log("read-only");
    postgres.set("default_transaction_read_only", "off");
    await_service(&daemon);

    let lock = lock_table(&postgres, "subscribers").await;
    assert_out_of_service(&daemon).await;
    drop(lock);
    await_service(&daemon);
}

#[test]
#[ignore = "needs Postgres"]
fn cancellations_come_again_each_time_that_the_connections_fall_silent() {
    let postgres = Postgres::start();
    let relay = Relay::start(postgres.address());
    let daemon = impatient_daemon(&format!("postgres://aucd@{}/postgres", relay.address));
    for round in 1..=3 {
        relay.silence();
        let recoveries = || daemon.log().matches("brings cancellations is back").count();
        wait_for("the listener", || (recoveries() == round).then_some(()));
    }
    assert!(daemon.log().contains("no cancellations until"));
    await_service(&daemon);
    let mut node = Node::connect(&daemon.gsup, "msc");
    node.register(IMSI, CS);
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    assert_eq!(node.receive().kind, kind::LOCATION_CANCEL);
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_that_pass_their_deadline_or_are_given_up_are_counted() {
    let daemon = daemon_with_card(&workdir());
    quintets(&daemon).await;
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    let mut client = AuthenticationServiceClient::new(daemon.channel());
    let mut hurried = Request::new(request());
    hurried.set_timeout(Duration::from_millis(500));
    client.get_quintets(hurried).await.unwrap_err();
    let given_up = tokio::time::timeout(Duration::from_millis(500), client.get_quintets(request()));
    assert!(given_up.await.is_err());
    for status in ["deadline_exceeded", "cancelled"] {
        wait_for(status, || (daemon.metric("aucd_requests_total", status) == 1.0).then_some(()));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transient_failure_never_makes_equipment_illegal() {
    let workdir = workdir().with("AUCD_LIMITS_DEADLINE_MS", 300).with("AUCD_LIMITS_QUEUE", 64);
    let daemon = daemon_with_card(&workdir);
    let mut node = Node::connect(&daemon.gsup, "msc");
    let imei = Some(Bcd::from_digits(*b"12345678901234"));
    let check = Message { imei, ..message(kind::CHECK_IMEI, IMSI) };
    let assert_accepted = |answer: Message| {
        assert_eq!((answer.kind, answer.imei_result), (kind::result(kind::CHECK_IMEI), Some(0)));
    };

    // Some wait for the database, some find the queue full, and some stay in the backlog.
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    (0..3000).for_each(|_| node.send(&check));
    (0..3000).for_each(|_| assert_accepted(node.receive()));
    assert_eq!(daemon.metric("aucd_requests_total", r#"kind="CheckIMEI""#), 3000.0);
    daemon.await_log("requests have failed");
    other.execute("ROLLBACK");

    // An update that is not acknowledged keeps the connection open in the drain.
    wait_for("service", || {
        (node.ask(message(kind::UPDATE_LOCATION, IMSI)).kind == kind::INSERT_DATA).then_some(())
    });
    daemon.process.signal(Signal::TERM);
    daemon.await_log("draining");
    wait_for("the drain", || node.ask(message(kind::SEND_AUTH_INFO, IMSI)).cause);
    assert_accepted(node.ask(check));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_card_with_a_smaller_delta_than_its_profile_is_named_as_such() {
    let daemon = daemon_with_card(&workdir());
    let small = Parameters { delta: 100, ..Parameters::default() }.try_into().unwrap();
    let mut card = Usim::new(credentials(K, OPC), small).unwrap();
    daemon.aucd(&format!("subscriber set-sqn {IMSI} 6400")).ok();
    let mut batch = quintets(&daemon).await;
    let mut resynchronise = async || {
        let failure = challenge(&mut card, &batch[0]).unwrap_err();
        let again = GetQuintetsRequest { sync_failure: Some(failure.clone()), ..request() };
        let answer = ask(&daemon.channel(), again).await.unwrap();
        batch.clone_from(&answer.quintets);
        (answer.resync(), failure)
    };
    assert_eq!(resynchronise().await.0, ResyncOutcome::AlreadyInRange);
    assert!(!daemon.log().contains("delta"), "one stale vector is no cause for a warning");
    let (_, SyncFailure { rand, auts }) = resynchronise().await;
    daemon.await_log("its own delta may be less");
    let capture = format!("--rand {} --auts {}", hex::encode(rand), hex::encode(auts));
    let finding = daemon.aucd(&format!("diagnose {IMSI} {capture}")).ok();
    assert!(
        finding.contains("its own delta may be less") && !finding.contains("stale"),
        "{finding}"
    );

    daemon.aucd("profile update default --delta 100").ok();
    assert_eq!(resynchronise().await.0, ResyncOutcome::Reset);
    challenge(&mut card, &batch[0]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_locked_sqlite_store_shows_while_nobody_asks() {
    let daemon = workdir().with("AUCD_LIMITS_DEADLINE_MS", 300).serve("");
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    daemon.await_readiness(503);
    drop(other);
    daemon.await_readiness(200);
}
