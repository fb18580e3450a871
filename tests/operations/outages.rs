//! Overload, a database that is away or full, and callers that give up.

use std::time::Duration;

use aucd_rig::{Postgres, Workdir, wait_for};
use futures_util::future::join_all;
use rustix::process::Signal;
use tonic::Code;

use crate::support::{
    card::*,
    ledger::{Ledger, assert_all_served},
};

on_both_databases!(callers_that_give_up_disturb_nobody);

async fn callers_that_give_up_disturb_nobody(workdir: Workdir) {
    let daemon = workdir.serve("");
    let ledger = Ledger::provision(&daemon, 20);
    let load = ledger.grpc(&daemon, 8, 2.0);
    for micros in (0..6000).step_by(20) {
        let mut client =
            aucd_api::subscriber_service_client::SubscriberServiceClient::new(daemon.channel());
        let unbar = client.unbar_subscriber(aucd_api::UnbarSubscriberRequest { imsi: IMSI.into() });
        let channel = daemon.channel();
        let both = async { tokio::join!(unbar, ask(&channel, request())) };
        let _ = tokio::time::timeout(Duration::from_micros(micros), both).await;
    }
    assert_all_served(&load.await.unwrap());
    drop(daemon);
    assert_all_served(&ledger.grpc(&workdir.serve(""), 8, 0.3).await.unwrap());
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
async fn a_sqlite_store_that_cannot_grow_issues_nothing_and_then_resumes() {
    let workdir = workdir();
    let ledger = Ledger::provision(&workdir.serve(""), 50);
    for is_killed_while_full in [false, true] {
        let daemon = workdir.serve("");
        let limit = |size| aucd_rig::limit_files(daemon.process.id(), size);
        limit(Some(50_000));
        let load = ledger.grpc(&daemon, 8, 1.5);
        wait_for("the store to be full", || (daemon.get("/readyz").0 == 503).then_some(()));
        assert_eq!(load.await.unwrap().unserved.into_keys().collect::<Vec<_>>(), ["Unavailable"]);
        assert_eq!(ledger.grpc(&daemon, 8, 0.2).await.unwrap().served, 0);
        if !is_killed_while_full {
            limit(None);
            wait_for("readiness", || (daemon.get("/readyz").0 == 200).then_some(()));
            assert_all_served(&ledger.grpc(&daemon, 8, 0.3).await.unwrap());
        }
    }
    assert_all_served(&ledger.grpc(&workdir.serve(""), 8, 0.5).await.unwrap());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sqlite_store_that_another_program_has_locked_is_unavailable_until_it_lets_go() {
    let workdir = workdir();
    let mut last = sqn_of(&quintets(&daemon_with_card(&workdir)).await[4]);
    let daemon = workdir.with("AUCD_LIMITS_DEADLINE_MS", 1000).serve("");
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    let commits = || {
        let count = "SELECT count(*) FROM counter_journal WHERE entries != x''";
        other.count(count) as u64
    };
    // An abandoned commit goes through once the lock is gone, unless background work met the lock
    // first and the request never reached the file. Either way memory must agree with the file.
    for _ in 0..10 {
        let before = commits();
        other.execute("BEGIN IMMEDIATE");
        assert_refused(ask(&daemon.channel(), request()).await, Code::Unavailable, "1000 ms");
        other.execute("ROLLBACK");
        let show = format!("subscriber show {IMSI}");
        wait_for("service", || daemon.aucd(&show).succeeded.then_some(()));
        let abandoned = commits() - before;
        let batch = quintets(&daemon).await;
        assert_eq!(sqn_of(&batch[0]), last + (5 * abandoned + 1) * 32);
        if abandoned == 1 {
            return;
        }
        last = sqn_of(&batch[4]);
    }
    panic!("no abandoned commit went through");
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_batch_that_ran_out_of_time_old_requests_do_not_take_new_ones_down_with_them() {
    let daemon = daemon_with_card(&workdir().with("AUCD_LIMITS_DEADLINE_MS", 4000));
    // A node's first request waits in another queue, for the node to be given an IND.
    quintets(&daemon).await;
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    let channel = daemon.channel();
    let send = || {
        let channel = channel.clone();
        tokio::spawn(async move { ask(&channel, request()).await })
    };
    let batches = || daemon.metric("aucd_batch_size_count", r#"queue="vectors""#);
    let before = batches();
    let first = send();
    wait_for("the first batch to begin", || (batches() > before).then_some(()));
    let old = send();
    // A request is new if it has waited for less than half of the deadline when the first batch
    // fails. The batch has begun already, so a longer sleep only makes this request newer.
    tokio::time::sleep(Duration::from_millis(3000)).await;
    let new = send();
    let (first, old) = (first.await.unwrap(), old.await.unwrap());
    other.execute("ROLLBACK");
    let new = new.await.unwrap();
    assert_refused(first, Code::Unavailable, "4000 ms");
    assert_refused(old, Code::Unavailable, "4000 ms");
    new.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn while_postgres_is_away_requests_and_health_say_so() {
    let mut postgres = Postgres::start();
    let daemon = daemon_with_card(&workdir().with("AUCD_DATABASE", postgres.url()));
    let before = sqn_of(&quintets(&daemon).await[4]);
    postgres.stop(Signal::INT);
    assert_refused(ask(&daemon.channel(), request()).await, Code::Unavailable, "database");
    wait_for("the probe", || (daemon.get("/readyz").0 == 503).then_some(()));
    daemon.aucd("health").fails("not ready");
    assert_eq!((daemon.get("/livez").0, daemon.metric("aucd_database_up", "")), (200, 0.0));

    postgres.resume();
    wait_for("recovery", || daemon.aucd("health").succeeded.then_some(()));
    assert!(sqn_of(&quintets(&daemon).await[0]) > before);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn many_slow_operators_keep_no_vector_waiting() {
    use aucd_api::{ListAuditRecordsRequest, event_service_client::EventServiceClient};

    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let daemon = daemon_with_card(&workdir.with("AUCD_LIMITS_DEADLINE_MS", 30_000));
    let lock = lock_table(&postgres, "audit_records").await;
    // The calls far outnumber the daemon's connections to Postgres.
    let list = |_| {
        let mut client = EventServiceClient::new(daemon.channel());
        tokio::spawn(
            async move { client.list_audit_records(ListAuditRecordsRequest::default()).await },
        )
    };
    let calls: Vec<_> = (0..50).map(list).collect();
    await_lock_waiter(&postgres);
    for _ in 0..20 {
        quintets(&daemon).await;
    }
    assert!(calls.iter().all(|it| !it.is_finished()));
    drop(lock);
    for listed in join_all(calls).await {
        listed.unwrap().unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn ten_times_the_load_is_refused_in_bounded_memory() {
    let daemon =
        workdir().with("AUCD_LIMITS_QUEUE", 64).with("AUCD_LIMITS_DEADLINE_MS", 30_000).serve("");
    let ledger = Ledger::provision(&daemon, 5000);
    assert_all_served(&ledger.grpc(&daemon, 64, 0.5).await.unwrap());
    let memory = || if cfg!(target_os = "linux") { daemon.process.peak_memory() } else { 0 };
    let before = memory();

    let loads = [
        ledger.grpc(&daemon, 320, 3.0),
        ledger.grpc(&daemon, 320, 3.0),
        ledger.gsup(&daemon, 640, 3.0),
    ];
    let outcomes: Vec<_> = join_all(loads).await.into_iter().map(Result::unwrap).collect();
    assert!(
        outcomes.iter().all(|it| it.broken.is_none()) && outcomes.iter().any(|it| it.served > 0)
    );
    let refusals: Vec<_> = outcomes.iter().flat_map(|it| it.unserved.keys()).collect();
    assert_eq!(refusals, ["ResourceExhausted", "ResourceExhausted", "cause 0x11"]);
    assert!(memory() < before + (64 << 20), "{before} bytes became {}", memory());
    assert_all_served(&ledger.grpc(&daemon, 64, 0.5).await.unwrap());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_new_node_gets_its_ind_while_its_card_is_locked() {
    let postgres = Postgres::start();
    let daemon = daemon_with_card(&workdir().with("AUCD_DATABASE", postgres.url()));
    let _lock = lock_table(&postgres, "subscribers IN EXCLUSIVE MODE").await;
    daemon.aucd(&format!("vectors {IMSI} --node newcomer")).fails("unavailable");
    assert_eq!(postgres.sql("SELECT name FROM nodes"), "newcomer");
}
