//! No SEQ is issued twice and no answered location is lost, whatever dies.

use std::{collections::HashSet, io::Read, thread, time::Duration};

use aucd_rig::{Daemon, Postgres, Workdir, wait_for};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rustix::process::Signal;

use crate::support::{
    card::workdir,
    ledger::{Ledger, assert_all_served},
};

on_both_databases!(the_daemon_is_killed_under_load_again_and_again);

async fn the_daemon_is_killed_under_load_again_and_again(workdir: Workdir) {
    let (ledger, mut rng) = (Ledger::provision(&workdir.serve(""), 200), StdRng::seed_from_u64(1));
    for _ in 0..25 {
        let mut daemon = workdir.serve("");
        let loads = [ledger.gsup(&daemon, 64, 60.0), ledger.grpc(&daemon, 16, 60.0)];
        ledger.await_more(rng.random_range(1..3000));
        daemon.process.end(Signal::KILL);
        for load in loads {
            assert!(load.await.unwrap().broken.is_some());
        }
    }
}

on_both_databases!(a_location_that_was_answered_survives_a_kill);

async fn a_location_that_was_answered_survives_a_kill(workdir: Workdir) {
    let mut daemon = workdir.serve("");
    let ledger = Ledger::provision(&daemon, 500);
    let mut rng = StdRng::seed_from_u64(2);
    for round in 0..10 {
        let node = format!("vlr{round}");
        let attaching = ledger.attaching_at(node.clone());
        let loads = [attaching.gsup(&daemon, 64, 60.0), attaching.grpc(&daemon, 16, 60.0)];
        ledger.await_more(rng.random_range(1000..2000));
        daemon.process.end(Signal::KILL);
        let mut attached = Vec::new();
        for load in loads {
            attached.extend(load.await.unwrap().attached);
        }
        assert!(!attached.is_empty());

        daemon = workdir.serve("");
        let listed = daemon.aucd("subscriber list --json").json();
        let all = listed["subscribers"].as_array().unwrap().iter();
        let at_node = all.filter(|it| it["cs_location"]["node"] == node);
        let at_node: HashSet<_> = at_node.map(|it| it["imsi"].as_str().unwrap()).collect();
        for imsi in attached {
            assert!(at_node.contains(imsi.to_string().as_str()), "{imsi} is not at {node}");
        }
    }
}

/// Kills the daemon a moment into a checkpoint. Returns whether the checkpoint was unfinished.
fn kill_in_checkpoint(daemon: &mut Daemon, moment: Duration) -> bool {
    let (mut log, mut said) = (daemon.follow_log(), String::new());
    log.read_to_string(&mut said).unwrap();
    let is_in_checkpoint =
        |said: &str| said.rfind("checkpoint started") > said.rfind("checkpoint finished");
    for _ in 0..600_000 {
        if is_in_checkpoint(&said) {
            break;
        }
        thread::sleep(Duration::from_micros(200));
        log.read_to_string(&mut said).unwrap();
    }
    thread::sleep(moment);
    daemon.process.end(Signal::KILL);
    is_in_checkpoint(&daemon.log())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_daemon_is_killed_in_the_middle_of_checkpoints() {
    let workdir = workdir().with("RUST_LOG", "info,aucd_store=debug");
    let ledger = Ledger::provision(&workdir.serve(""), 20_000);
    // Requests take turns with a checkpoint's steps, so these moments fall among its page writes
    // and among its deletions.
    let mut interrupted = 0;
    for milliseconds in [0, 15, 40, 5, 0, 0, 0, 0] {
        let mut daemon = workdir.serve("");
        let load = ledger.gsup(&daemon, 256, 150.0);
        ledger.await_more(5000);
        interrupted +=
            u32::from(kill_in_checkpoint(&mut daemon, Duration::from_millis(milliseconds)));
        load.await.unwrap();
        if interrupted == 3 {
            return assert_all_served(&ledger.gsup(&workdir.serve(""), 256, 1.0).await.unwrap());
        }
    }
    panic!("only {interrupted} kills fell into a checkpoint");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn two_replicas_are_killed_in_turn() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let ledger = Ledger::provision(&workdir.serve(""), 100);
    let start = || {
        let daemon = workdir.serve("");
        (ledger.gsup(&daemon, 48, 120.0), daemon)
    };
    let mut replicas = [start(), start()];
    for turn in (0..12).map(|round| round % 2) {
        ledger.await_more(3000);
        let (load, daemon) = &mut replicas[turn];
        daemon.process.end(Signal::KILL);
        let outcome = load.await.unwrap();
        // A deadlock between the replicas would show here.
        assert!(outcome.served > 0 && outcome.unserved.is_empty(), "{:?}", outcome.unserved);
        ledger.await_more(500);
        replicas[turn] = start();
    }
}

/// Stops the database under load with each signal, and sees the same daemon serve after `recover`.
async fn stop_under_load(
    mut postgres: Postgres,
    signals: &[Signal],
    mut recover: impl FnMut(&mut Postgres),
) {
    let mut daemon = workdir().with("AUCD_DATABASE", postgres.url()).serve("");
    let ledger = Ledger::provision(&daemon, 100);
    let load = ledger.gsup(&daemon, 48, 300.0);
    let refusals = || daemon.metric("aucd_requests_total", r#"status="unavailable""#);
    ledger.await_more(5000);
    for signal in signals {
        let before = refusals();
        postgres.stop(*signal);
        // A database that is back within the deadline need not fail any request.
        wait_for("a refusal", || (refusals() > before).then_some(()));
        recover(&mut postgres);
        ledger.await_more(5000);
    }
    daemon.process.end(Signal::KILL);
    // The phone must not give up its SIM over a transient failure.
    assert_eq!(load.await.unwrap().unserved.into_keys().collect::<Vec<_>>(), ["cause 0x11"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn postgres_crashes_and_restarts() {
    let postgres = Postgres::start();
    // The daemon must not take this setting from the server.
    postgres.sql("ALTER DATABASE postgres SET synchronous_commit = off");
    stop_under_load(postgres, &[Signal::QUIT, Signal::INT, Signal::QUIT], Postgres::resume).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn the_primary_is_lost_and_its_synchronous_standby_promoted() {
    let primary = Postgres::start();
    let mut standby = primary.add_synchronous_standby();
    stop_under_load(primary, &[Signal::QUIT], |primary| standby.take_over(primary)).await;
}
