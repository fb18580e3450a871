//! Upgrading from release 1, whose store has an older format, and going back to it.

use std::{
    fs::{self, File},
    process::Stdio,
};

use aucd_rig::{Postgres, Process, Workdir, wait_for};
use rustix::process::Signal;

use super::{Release, assert_whole};
use crate::{
    counters::restores::{delete_store, logged_advances, repeat_advances, restore},
    security::memory::copies_after_use,
    support::{
        card::*,
        ledger::{Ledger, assert_all_served},
    },
};

fn release_1(workdir: &Workdir) -> Workdir {
    Release::One.in_directory_of(workdir)
}

/// Starts the daemon, and has strace kill it when a thread makes this system call for the
/// `count`th time. Returns the daemon's log, once it is dead or ready.
fn start_and_kill_at(workdir: &Workdir, system_call: &str, count: u32) -> String {
    let mut strace = workdir.program("strace");
    // With -D the daemon is the child, and strace ends when the daemon does.
    strace.args(["-Df", "-o", "/dev/null", "-e", &format!("trace={system_call}")]);
    strace.args(["-e", &format!("inject={system_call}:signal=KILL:when={count}")]);
    strace.args([env!("CARGO_BIN_EXE_aucd"), "serve", "--listen", "127.0.0.1:0"]);
    let mut daemon = Process::spawn(strace.stderr(File::create(workdir.path("log")).unwrap()));
    wait_for("the daemon to die or be ready", || {
        let status = daemon.status();
        let log = fs::read_to_string(workdir.path("log")).unwrap();
        assert!(status.is_none_or(|status| status.code().is_none()), "{log}");
        (status.is_some() || is_ready(&log)).then_some(log)
    })
}

fn is_ready(log: &str) -> bool {
    log.split_whitespace().any(|word| word == "ready")
}

/// Kills the daemon at later and later calls of `system_call`, until one start gets through.
/// Returns how many migrations had to begin again.
fn kill_migrations(workdir: &Workdir, system_call: &str) -> u32 {
    let mut begun = 0;
    let mut count = 1;
    loop {
        let log = start_and_kill_at(workdir, system_call, count);
        begun += u32::from(log.contains("migrating"));
        if is_ready(&log) {
            return begun - 1;
        }
        count += count.div_ceil(2);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binary of release 1, and strace"]
async fn a_crashed_sqlite_store_migrates_whole_however_often_that_is_killed() {
    let workdir = workdir();
    let (ledger, rows) = Release::One.crash(&workdir, 10_000).await;
    assert!(kill_migrations(&workdir, "pwrite64") >= 2);
    assert_whole(&workdir, &ledger, &rows).await;
    release_1(&workdir).aucd("serve").fails("newer version");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres and the binary of release 1, and strace"]
async fn a_crashed_postgres_store_migrates_whole_however_often_that_is_killed() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let (ledger, rows) = Release::One.crash(&workdir, 2000).await;
    // The migration reads this table when it is half done.
    let lock = lock_table(&postgres, "audit_records").await;
    let half_way =
        Process::spawn(workdir.command("serve --listen 127.0.0.1:0").stderr(Stdio::null()));
    await_lock_waiter(&postgres);
    drop(half_way);
    drop(lock);
    kill_migrations(&workdir, "sendto");
    assert_whole(&workdir, &ledger, &rows).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres and the binary of release 1"]
async fn a_replica_of_release_1_stops_serving_and_repeats_nothing() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let mut old = release_1(&workdir).serve("");
    let ledger = Ledger::provision(&old, 100);
    let old_load = ledger.gsup(&old, 48, 120.0);
    ledger.await_more(3000);
    workdir.aucd("keys list").fails("older version of aucd is serving");

    let new = workdir.serve("");
    assert_all_served(&ledger.gsup(&new, 48, 1.0).await.unwrap());
    let served = || old.metric("aucd_requests_total", r#"status="ok""#);
    let refused = || old.metric("aucd_requests_total", r#"status="unavailable""#);
    let before = (served(), refused());
    wait_for("refusals", || (refused() > before.1 + 500.0).then_some(()));
    assert_eq!(served(), before.0);
    old.process.end(Signal::KILL);
    assert_eq!(old_load.await.unwrap().unserved.into_keys().collect::<Vec<_>>(), ["cause 0x11"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binary of release 1"]
async fn going_back_to_one_backup_again_and_again_repeats_nothing() {
    let (workdir, mut usim) = (workdir(), usim());
    drop(daemon_with_card(&release_1(&workdir)));
    release_1(&workdir).aucd("backup backup.db").ok();
    workdir.aucd("advance-counters --steps 5000000").ok();
    let upgraded = workdir.serve("");
    challenge(&mut usim, &quintets(&upgraded).await[0]).unwrap();

    for times in 1..=2 {
        let old = release_1(&restore(&workdir, &format!("{times}.db")));
        for _ in 0..times {
            old.aucd("advance-counters").ok();
        }
        repeat_advances(&old, &logged_advances(&upgraded));
        challenge(&mut usim, &quintets(&old.serve("")).await[0]).unwrap();
    }

    let old = release_1(&restore(&workdir, "small.db"));
    old.serve("").aucd("profile add small --delta 1000").ok();
    old.aucd("advance-counters").fails("at most half");
    old.aucd("advance-counters --steps 500").ok();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binary of release 1"]
async fn a_saved_counter_is_safe_in_release_1_although_its_store_had_been_restored() {
    let (workdir, mut usim) = (workdir(), usim());
    let daemon = daemon_with_card(&workdir);
    workdir.aucd("backup backup.db").ok();
    challenge(&mut usim, &quintets(&daemon).await[0]).unwrap();
    let restored = restore(&workdir, "restored.db");
    drop(restored.serve(""));
    restored.aucd("advance-counters").ok();
    let saved = counter(&restored.serve(""), IMSI);

    let old = daemon_with_card(&release_1(&workdir.with("AUCD_DATABASE", "sqlite://old.db")));
    old.aucd(&format!("subscriber set-sqn {IMSI} {saved}")).ok();
    challenge(&mut usim, &quintets(&old).await[0]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binary of release 1"]
async fn the_command_covers_a_lost_store_of_release_1_and_its_advance() {
    let (workdir, mut usim) = (workdir(), usim());
    let old = release_1(&workdir);
    drop(daemon_with_card(&old));
    old.aucd("advance-counters").ok();
    let quintet = quintets(&old.serve("")).await.remove(0);
    assert_eq!(sqn_of(&quintet) >> 5, 1_048_576 + 1);
    challenge(&mut usim, &quintet).unwrap();

    delete_store(&workdir);
    assert!(logged_advances(&workdir.serve("")).is_empty());
    workdir.aucd("advance-counters --steps 1048576").ok();
    workdir.aucd("advance-counters").ok();
    challenge(&mut usim, &quintets(&daemon_with_card(&workdir)).await[0]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binary of release 1"]
async fn the_commands_of_release_1_work_on_this_daemon_and_keep_what_they_do_not_know() {
    let daemon = daemon_with_card(&workdir());
    daemon.aucd(&format!("subscriber update {IMSI} --name Lab")).ok();
    let old = release_1(&daemon.workdir);
    old.aucd(&format!("subscriber update {IMSI} --msisdn 7")).ok();
    old.aucd(&format!("vectors {IMSI} --kind eps --plmn 001-01")).ok();
    old.aucd(&format!("simulate --server {}", daemon.grpc)).ok();
    let show = format!("subscriber show {IMSI} --json");
    let now = daemon.aucd(&show).json();
    assert_eq!(now["name"], "Lab");
    for (field, value) in old.aucd(&show).json().as_object().unwrap() {
        assert_eq!(now[field], *value, "{field}");
    }
}

/// This shows that the search with which `security::memory` finds no key is able to find one.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs root and the binary of release 1"]
async fn release_1_leaves_keys_in_its_memory() {
    assert!(copies_after_use(&release_1(&workdir())).await[2] > 0);
}
