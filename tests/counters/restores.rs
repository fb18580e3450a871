//! A restored store advances its SQNs before any vector leaves.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use aucd_aka::{Parameters, Profile, Usim};
use aucd_api::GetQuintetsRequest;
use aucd_rig::{Daemon, Postgres, Workdir, run, wait_for};
use rustix::process::Signal;
use serde_json::Value;

use crate::support::{card::*, files::fixture};

const SMALL_DELTA: &str = "001010000000002";
const DELETED: &str = "001010000000003";
const LATER: &str = "001010000000004";

/// Cards that outlive their store. Each takes every vector, so none has seen a repeat or a jump.
struct Cards(Vec<(&'static str, Usim)>);

impl Cards {
    /// Adds the cards. All but [`LATER`] authenticate once, and [`DELETED`] is then deleted.
    async fn provision(daemon: &Daemon) -> Self {
        let small = Profile::try_from(Parameters { delta: 1 << 20, ..Parameters::default() });
        let small = Usim::new(credentials(K, OPC), small.unwrap()).unwrap();
        daemon.aucd("profile add small --delta 1048576").ok();
        daemon.aucd("profile add unused --ind-bits 28").ok();
        daemon
            .aucd(&format!("subscriber add {SMALL_DELTA} --k {K} --opc {OPC} --profile small"))
            .ok();
        let mut cards = Self(vec![(IMSI, usim()), (SMALL_DELTA, small), (DELETED, usim())]);
        cards.authenticate(daemon).await;
        daemon.aucd(&format!("subscriber delete {DELETED}")).ok();
        cards.0.push((LATER, usim()));
        cards
    }

    /// Authenticates every card. It first imports missing ones, as an operator would after a
    /// restore.
    async fn authenticate(&mut self, daemon: &Daemon) {
        let rows: String = self.0.iter().map(|(imsi, _)| format!("{imsi},{K},{OPC}\n")).collect();
        run(&mut daemon.workdir.command("subscriber import -"), format!("imsi,ki,opc\n{rows}"))
            .ok();
        for (imsi, usim) in &mut self.0 {
            let request = GetQuintetsRequest { imsi: (*imsi).into(), ..request() };
            for quintet in ask(&daemon.channel(), request).await.unwrap().quintets {
                assert!(challenge(usim, &quintet).is_ok(), "{imsi} refused {}", sqn_of(&quintet));
            }
        }
    }
}

#[track_caller]
fn assert_advanced(daemon: &Daemon, cause: &str, times: usize) {
    assert!(daemon.log().lines().any(|line| line.contains("WARN") && line.contains(cause)));
    let audit = daemon.aucd("audit").ok();
    assert_eq!(audit.matches("store.advance").count(), times, "{audit}");
    assert!(audit.contains(cause));
}

/// The steps of each SQN advance in the daemon's log. Lines with the same `made` count once.
pub fn logged_advances(daemon: &Daemon) -> Vec<u64> {
    let log = daemon.log();
    let lines = log.lines().filter(|line| line.contains("the counters include a move"));
    let advances: BTreeMap<_, _> = lines
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .map(|line| (line["made"].to_string(), line["steps"].as_u64().unwrap()))
        .collect();
    advances.into_values().collect()
}

fn take_snapshot(postgres: &mut Postgres, daemon: &Daemon) -> PathBuf {
    let snapshot = postgres.data().with_file_name("snapshot");
    postgres.stop(Signal::INT);
    run(daemon.workdir.program("cp").arg("-a").args([&postgres.data(), &snapshot]), "").ok();
    daemon.await_readiness(503);
    postgres.resume();
    daemon.await_readiness(200);
    snapshot
}

fn put_back(postgres: &mut Postgres, snapshot: &Path) {
    postgres.stop(Signal::INT);
    fs::remove_dir_all(postgres.data()).unwrap();
    fs::rename(snapshot, postgres.data()).unwrap();
    postgres.resume();
}

/// Copies `backup.db` to `name`, and returns settings that use the copy as the store.
pub fn restore(workdir: &Workdir, name: &str) -> Workdir {
    fs::copy(workdir.path("backup.db"), workdir.path(name)).unwrap();
    workdir.with("AUCD_DATABASE", format!("sqlite://{name}"))
}

/// Deletes the SQLite file with its `-wal` and `-shm`, and leaves the lock file.
pub fn delete_store(workdir: &Workdir) {
    run(workdir.program("sh").args(["-c", "rm data/aucd.db data/aucd.db-*"]), "").ok();
}

pub fn repeat_advances(workdir: &Workdir, advances: &[u64]) {
    for steps in advances {
        workdir.aucd(&format!("advance-counters --steps {steps}")).ok();
    }
}

fn on_postgres(url: &str) -> Workdir {
    workdir().with("AUCD_DATABASE", url)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_advances_its_sqns_each_time_that_it_is_restored() {
    let workdir = workdir();
    let daemon = daemon_with_card(&workdir);
    let mut cards = Cards::provision(&daemon).await;
    workdir.aucd("backup backup.db").ok();
    cards.authenticate(&daemon).await;
    for name in ["first.db", "second.db"] {
        let restored = restore(&workdir, name);
        cards.authenticate(&restored.serve("")).await;
        // A restart is no restore.
        let daemon = restored.serve("");
        assert_eq!(daemon.aucd("audit").ok().matches("the store is a backup").count(), 1);
        cards.authenticate(&daemon).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_small_delta_needs_one_more_run_of_the_command_each_time_that_a_copy_is_restored() {
    let workdir = workdir();
    let daemon = daemon_with_card(&workdir);
    daemon.aucd("profile update default --delta 1000").ok();
    workdir.aucd("backup backup.db").ok();
    let mut issued = Vec::new();
    for runs in 0..3 {
        let restored = restore(&workdir, &format!("{runs}.db"));
        for _ in 0..runs {
            restored.aucd("advance-counters").ok();
        }
        let daemon = restored.serve("");
        for _ in 0..10 {
            issued.extend(quintets(&daemon).await.iter().map(|it| sqn_of(it) >> 5));
        }
    }
    assert!(issued.is_sorted_by(|a, b| a < b), "{issued:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn each_advance_that_a_restore_loses_is_made_up_by_one_run_of_the_command() {
    let workdir = workdir();
    let daemon = daemon_with_card(&workdir);
    daemon.aucd("profile add small --delta 1000").ok();
    daemon.aucd(&format!("subscriber add {SMALL_DELTA} --k {K} --opc {OPC} --profile small")).ok();
    workdir.aucd("backup backup.db").ok();
    drop(daemon);
    let counters = |workdir: &Workdir| {
        let daemon = workdir.serve("");
        [IMSI, SMALL_DELTA].map(|imsi| counter(&daemon, imsi))
    };
    for _ in 0..8 {
        workdir.aucd("advance-counters").ok();
    }
    let lost = logged_advances(&workdir.serve(""));
    assert_eq!(lost.len(), 8);
    let restored = restore(&workdir, "restored.db");
    repeat_advances(&restored, &lost);
    let (before, after) = (counters(&workdir), counters(&restored));
    assert!(after[0] >= before[0] && after[1] >= before[1], "{before:?} became {after:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_of_release_1_is_detected_too() {
    let workdir = workdir()
        .with("AUCD_DATABASE", "sqlite://aucd.db")
        .with("AUCD_MASTER_KEY", fixture(1, "master.key").display());
    fs::copy(fixture(1, "sqlite.db"), workdir.path("aucd.db")).unwrap();
    let daemon = workdir.serve("");
    assert_advanced(&daemon, "the store is a backup", 1);
    challenge(&mut usim_at(1 << 25), &quintets(&daemon).await[0]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_export_advances_its_sqns_beyond_the_store_that_it_was_made_of() {
    let first = daemon_with_card(&workdir());
    let mut cards = Cards::provision(&first).await;
    // The store that is exported has been restored itself, so its new cards start far ahead.
    first.aucd("backup backup.db").ok();
    let source = first.workdir.with("AUCD_DATABASE", "sqlite://backup.db").serve("");
    source.aucd("export all.json").ok();
    cards.authenticate(&source).await;
    for _ in 0..2 {
        let daemon = workdir().serve("");
        let import = format!("subscriber import {}", source.workdir.path("all.json").display());
        let preview = daemon.aucd(&format!("{import} --dry-run --json")).ok();
        assert!(preview.contains("advances every counter"), "{preview}");
        daemon.aucd(&import).ok();
        daemon.aucd(&import).ok();
        assert_advanced(&daemon, "an export was imported", 2);
        cards.authenticate(&daemon).await;
    }
}

#[test]
fn the_warning_for_an_export_includes_the_advances_that_it_brings_along() {
    let source = workdir();
    let daemon = daemon_with_card(&source);
    daemon.aucd("profile add small --delta 1000").ok();
    daemon.aucd(&format!("subscriber add {SMALL_DELTA} --k {K} --opc {OPC} --profile small")).ok();
    drop(daemon);
    source.aucd("advance-counters --steps 2000000").ok();
    source.aucd("export all.json").ok();
    let next_seqs = |daemon: &Daemon| {
        [IMSI, SMALL_DELTA].map(|imsi| {
            daemon.aucd(&format!("vectors {imsi} --count 1")).ok();
            counter(daemon, imsi) >> 5
        })
    };
    let before = next_seqs(&source.serve(""));

    let daemon = workdir().serve("");
    daemon.aucd(&format!("subscriber import {}", source.path("all.json").display())).ok();
    let after = next_seqs(&daemon);
    let [usual, small] = [0, 1].map(|card| after[card] - before[card]);
    let warning = format!("by {usual}, or less within a small delta ({small} in profile small)");
    assert!(usual > 3_000_000, "{usual}");
    assert_advanced(&daemon, &warning, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_export_of_release_1_is_detected_too() {
    let daemon = workdir().serve("");
    daemon.aucd(&format!("subscriber import {}", fixture(1, "export.json").display())).ok();
    challenge(&mut usim_at(1 << 25), &quintets(&daemon).await[0]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_covers_a_plain_copy_and_its_deleted_and_later_cards() {
    let workdir = workdir();
    let mut daemon = daemon_with_card(&workdir);
    let mut cards = Cards::provision(&daemon).await;
    daemon.process.end(Signal::TERM);
    fs::copy(workdir.path("data/aucd.db"), workdir.path("snapshot.db")).unwrap();
    cards.authenticate(&workdir.serve("")).await;
    let restored = workdir.with("AUCD_DATABASE", "sqlite://snapshot.db");
    restored.aucd("advance-counters").ok();
    cards.authenticate(&restored.serve("")).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn replicas_follow_a_failover_that_lost_commits_and_shun_the_old_primary() {
    let mut primary = Postgres::start();
    let mut standby = primary.add_standby();
    let hosts = format!("{},{}", standby.address(), primary.address());
    let workdir =
        on_postgres(&format!("postgres://aucd@{hosts}/postgres?target_session_attrs=read-write"));
    let replicas = [daemon_with_card(&workdir), workdir.serve("")];
    let mut cards = Cards::provision(&replicas[0]).await;
    wait_for("the standby", || {
        (standby.sql("SELECT count(*) FROM pg_tables WHERE tablename = 'retired'") == "1")
            .then_some(())
    });
    wait_for("the standby", || (standby.sql("SELECT count(*) FROM retired") == "1").then_some(()));
    standby.stop(Signal::INT);
    cards.authenticate(&replicas[1]).await;
    primary.stop(Signal::QUIT);
    standby.resume();
    standby.promote();
    for replica in &replicas {
        wait_for("service", || replica.aucd("profile list").succeeded.then_some(()));
        cards.authenticate(replica).await;
        assert_eq!(logged_advances(replica).len(), 1);
    }
    assert_eq!(replicas[0].aucd("audit").ok().matches("promoted standby").count(), 1);

    standby.stop(Signal::QUIT);
    primary.resume();
    replicas[0].aucd(&format!("vectors {IMSI}")).fails("unavailable");
    replicas[0].aucd(&format!("vectors {IMSI}")).fails("old primary");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn an_advance_is_logged_although_its_commit_waited_in_vain_for_a_standby() {
    let mut primary = Postgres::start();
    let daemon = daemon_with_card(&on_postgres(&primary.url()));
    let mut standby = primary.add_standby();
    standby.set("synchronous_standby_names", "*");
    primary.stop(Signal::QUIT);
    standby.take_over(&primary);
    wait_for("the advance", || (standby.sql("SELECT count(*) FROM advances") == "1").then_some(()));
    standby.set("synchronous_standby_names", "");
    wait_for("service", || daemon.aucd(&format!("vectors {IMSI}")).succeeded.then_some(()));
    assert_advanced(&daemon, "promoted standby", 1);
    let steps = standby.sql("SELECT steps FROM advances").parse::<u64>().unwrap();
    assert_eq!(logged_advances(&daemon), [steps]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_dump_advances_its_sqns_wherever_it_is_restored() {
    let postgres = Postgres::start();
    let workdir = on_postgres(&postgres.url());
    let daemon = daemon_with_card(&workdir);
    let mut cards = Cards::provision(&daemon).await;
    let dump = postgres.dump();
    cards.authenticate(&daemon).await;

    // The dump is restored into the same database, with no daemon to see it happen.
    drop(daemon);
    postgres.sql(&dump);
    let daemon = workdir.serve("");
    assert_advanced(&daemon, "was restored", 1);
    cards.authenticate(&daemon).await;

    // The dump is restored again, under a daemon that goes on running.
    daemon.process.signal(Signal::STOP);
    postgres.sql(&dump);
    daemon.process.signal(Signal::CONT);
    wait_for("service", || daemon.aucd(&format!("vectors {IMSI}")).succeeded.then_some(()));
    cards.authenticate(&daemon).await;

    let other = Postgres::start_unrelated();
    other.sql(&dump);
    cards.authenticate(&workdir.with("AUCD_DATABASE", other.url()).serve("")).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_running_daemon_detects_a_snapshot_and_takes_a_restart_for_none() {
    let mut postgres = Postgres::start();
    let daemon = daemon_with_card(&on_postgres(&postgres.url()));
    let mut cards = Cards::provision(&daemon).await;
    let snapshot = take_snapshot(&mut postgres, &daemon);
    postgres.sql("VACUUM FULL FREEZE");
    cards.authenticate(&daemon).await;
    assert!(!daemon.aucd("audit").ok().contains("store.advance"));

    put_back(&mut postgres, &snapshot);
    wait_for("service", || daemon.aucd("profile list").succeeded.then_some(()));
    cards.authenticate(&daemon).await;
    assert_advanced(&daemon, "lost commits", 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn nothing_that_move_store_leaves_can_serve() {
    let (workdir, postgres) = (workdir(), Postgres::start());
    let mut cards = Cards::provision(&daemon_with_card(&workdir)).await;
    workdir.aucd(&format!("move-store {}", postgres.url())).ok();
    cards.authenticate(&workdir.with("AUCD_DATABASE", postgres.url()).serve("")).await;

    let serve = "serve --listen 127.0.0.1:0";
    workdir.aucd(&format!("{serve} --database sqlite://data/aucd.db.moved")).fails("was moved");
    fs::rename(workdir.path("data/aucd.db.moved"), workdir.path("old.db")).unwrap();
    workdir.aucd(serve).fails("was moved");
    assert!(!workdir.path("data/aucd.db").exists());
    let old = workdir.with("AUCD_DATABASE", "sqlite://old.db");
    old.aucd(serve).fails("was moved");
    old.aucd("advance-counters").ok();
    cards.authenticate(&old.serve("")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wal_that_is_deleted_after_a_crash_is_detected_and_a_recovered_one_is_no_loss() {
    let workdir = workdir();
    let mut daemon = daemon_with_card(&workdir);
    let mut cards = Cards::provision(&daemon).await;
    daemon.process.end(Signal::KILL);
    // Like `sqlite3`, this connection checkpoints the WAL and removes it.
    let other = open_sqlite(&workdir, "data/aucd.db");
    other.execute("SELECT count(*) FROM subscribers");
    drop(other);
    assert!(!workdir.path("data/aucd.db-wal").exists());
    daemon = workdir.serve("");
    cards.authenticate(&daemon).await;
    assert!(!daemon.aucd("audit").ok().contains("store.advance"));

    daemon.process.end(Signal::KILL);
    fs::remove_file(workdir.path("data/aucd.db-wal")).unwrap();
    daemon = workdir.serve("");
    assert_advanced(&daemon, "lost commits", 1);
    cards.authenticate(&daemon).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_fresh_replica_does_not_hide_a_snapshot_from_a_running_one() {
    let mut postgres = Postgres::start();
    let workdir = on_postgres(&postgres.url());
    let daemon = daemon_with_card(&workdir);
    let mut cards = Cards::provision(&daemon).await;
    let snapshot = take_snapshot(&mut postgres, &daemon);
    cards.authenticate(&daemon).await;
    daemon.process.signal(Signal::STOP);
    put_back(&mut postgres, &snapshot);
    let heartbeat = || postgres.sql("SELECT max(time) FROM heartbeat");
    let before = heartbeat();
    let _fresh = workdir.serve("");
    wait_for("a heartbeat", || (heartbeat() != before).then_some(()));
    daemon.process.signal(Signal::CONT);
    wait_for("service", || daemon.aucd("profile list").succeeded.then_some(()));
    cards.authenticate(&daemon).await;
    assert_advanced(&daemon, "lost commits", 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_replica_leaves_an_old_primary_that_goes_on_serving() {
    let primary = Postgres::start();
    let standby = primary.add_standby();
    let hosts = format!("{},{}", primary.address(), standby.address());
    let daemon = daemon_with_card(&on_postgres(&format!("postgres://aucd@{hosts}/postgres")));
    quintets(&daemon).await;
    let count = "SELECT count(*) FROM subscribers";
    wait_for("the standby", || (standby.sql(count) == "1").then_some(()));
    standby.promote();
    daemon.await_log("promoted standby");
    let issued = sqn_of(&quintets(&daemon).await[4]);
    let stored = standby.sql("SELECT counter_value % (1::int8 << 48) FROM subscribers");
    assert_eq!(stored, issued.to_string());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_older_copy_is_detected_after_an_empty_store_has_had_its_place() {
    let workdir = workdir();
    let mut daemon = daemon_with_card(&workdir);
    let mut cards = Cards::provision(&daemon).await;
    daemon.process.end(Signal::TERM);
    fs::copy(workdir.path("data/aucd.db"), workdir.path("copy.db")).unwrap();
    cards.authenticate(&workdir.serve("")).await;
    delete_store(&workdir);
    drop(workdir.serve(""));
    delete_store(&workdir);
    fs::copy(workdir.path("copy.db"), workdir.path("data/aucd.db")).unwrap();
    cards.authenticate(&workdir.serve("")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_card_that_is_added_again_after_the_file_was_deleted_gets_no_old_sqn() {
    let (workdir, mut usim) = (workdir(), usim());
    for _ in 0..2 {
        challenge(&mut usim, &quintets(&daemon_with_card(&workdir)).await[0]).unwrap();
        delete_store(&workdir);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_empty_store_makes_up_the_advances_of_the_lost_one_by_the_command() {
    let (workdir, mut usim) = (workdir(), usim());
    drop(workdir.serve(""));
    workdir.aucd("advance-counters --steps 40000000").ok();
    let daemon = daemon_with_card(&workdir);
    challenge(&mut usim, &quintets(&daemon).await[0]).unwrap();
    let lost = logged_advances(&daemon);
    drop(daemon);

    delete_store(&workdir);
    drop(workdir.serve(""));
    repeat_advances(&workdir, &lost);
    challenge(&mut usim, &quintets(&daemon_with_card(&workdir)).await[0]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_advances_cards_with_a_small_delta_as_far_as_they_can_go() {
    const OTHER: &str = "001019999999999";
    let workdir = workdir();
    let daemon = daemon_with_card(&workdir);
    daemon.aucd("profile add small --delta 1000").ok();
    daemon.aucd(&format!("subscriber add {OTHER} --k {K} --opc {OPC} --profile small")).ok();
    drop(daemon);
    let said = workdir.aucd("advance-counters --steps 2000000").ok();
    assert!(said.contains("by 2000000, or less within a small delta (500 in profile small)"));
    let said = workdir.aucd("advance-counters --steps 3000 --json").json();
    assert_eq!([&said["steps"], &said["least_steps"]], [3000, 500]);
    let daemon = workdir.serve("");
    assert_eq!([IMSI, OTHER].map(|imsi| counter(&daemon, imsi) >> 5), [2_003_000, 1000]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_smaller_delta_does_not_shorten_an_advance_that_is_due() {
    let workdir = workdir();
    daemon_with_card(&workdir).aucd("profile add small --delta 1000").ok();
    workdir.write("card.csv", format!("imsi,ki,opc\n{IMSI},{K},{OPC}\n"));
    for (index, change) in [
        "profile update default --delta 1000",
        "subscriber import card.csv --replace --profile small",
    ]
    .iter()
    .enumerate()
    {
        workdir.aucd(&format!("backup {index}.db")).ok();
        let daemon = workdir.with("AUCD_DATABASE", format!("sqlite://{index}.db")).serve("");
        daemon.aucd(change).ok();
        assert!(sqn_of(&quintets(&daemon).await[0]) >> 5 > 1 << 20, "{change}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_that_keeps_only_its_main_file_advances_at_every_start() {
    let workdir = workdir();
    let mut daemon = daemon_with_card(&workdir);
    let mut cards = Cards::provision(&daemon).await;
    daemon.process.end(Signal::TERM);
    daemon = workdir.serve("");
    cards.authenticate(&daemon).await;
    for starts in 1..=2 {
        daemon.process.end(Signal::KILL);
        run(workdir.program("sh").args(["-c", "rm data/aucd.db.lock data/aucd.db-*"]), "").ok();
        daemon = workdir.serve("");
        assert_advanced(&daemon, "no lock file", starts);
        cards.authenticate(&daemon).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn an_advance_from_a_clock_that_is_ahead_does_not_hide_a_snapshot() {
    let mut postgres = Postgres::start();
    let workdir = on_postgres(&postgres.url());
    drop(daemon_with_card(&workdir));
    workdir.aucd("advance-counters --steps 1000").ok();
    // This is what the command stores when its clock is two hours ahead.
    postgres.sql(
        "UPDATE advances SET time = time + 7200000000;
        UPDATE store_state SET advance_time = advance_time + 7200000000,
            home = regexp_replace(home, '[0-9]+$', (txid_current() % 4294967296)::text)",
    );
    let daemon = workdir.serve("");
    let snapshot = take_snapshot(&mut postgres, &daemon);
    let issued = sqn_of(&quintets(&daemon).await[4]);
    assert_eq!(logged_advances(&daemon), [1000]);

    put_back(&mut postgres, &snapshot);
    wait_for("service", || daemon.aucd("profile list").succeeded.then_some(()));
    assert!(sqn_of(&quintets(&daemon).await[0]) > issued);
    assert_advanced(&daemon, "lost commits", 2);
}
