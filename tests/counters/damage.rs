//! Damage to a SQLite store is reported, and is never read as an older counter.

use std::fs;

use aucd_rig::{Postgres, Workdir};
use rustix::process::Signal;

use crate::support::{card::*, files::fixture, ledger::csv};

const SERVE: &str = "serve --listen 127.0.0.1:0";

/// A stopped store whose card has had several batches, and the last SQN that was issued.
async fn used_store() -> (Workdir, u64) {
    let workdir = workdir();
    let mut daemon = daemon_with_card(&workdir);
    let mut last = 0;
    for _ in 0..3 {
        last = sqn_of(&quintets(&daemon).await[4]);
    }
    daemon.process.end(Signal::TERM);
    (workdir, last)
}

/// Asserts that the daemon, `check` and `backup` all refuse the store, and say why.
#[track_caller]
fn assert_reported(workdir: &Workdir, finding: &str) {
    for command in ["check", "backup damaged.db", SERVE] {
        workdir.aucd(command).fails(finding);
    }
    assert!(!workdir.path("damaged.db").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_changed_or_missing_journal_row_is_reported_and_can_be_accepted_with_an_advance() {
    for damage in [
        "UPDATE counter_journal SET entries = zeroblob(12) WHERE id = 4",
        "UPDATE counter_journal SET checksum = NULL WHERE id = 4",
        "DELETE FROM counter_journal WHERE id = 1",
        "DELETE FROM counter_journal WHERE id = 3",
    ] {
        let (workdir, last) = used_store().await;
        open_sqlite(&workdir, "data/aucd.db").execute(damage);
        assert_reported(&workdir, "of the journal of counters fails its checksum");

        workdir.write("wrong.key", "11".repeat(32));
        workdir.aucd("advance-counters --accept-damage --master-key wrong.key").fails("wrong.key");
        workdir.aucd("check").fails("fails its checksum");
        workdir.aucd("advance-counters --accept-damage").ok();
        workdir.aucd("check").ok();
        assert!(sqn_of(&quintets(&workdir.serve("")).await[0]) > last, "{damage}");
    }
}

#[test]
fn a_changed_or_missing_page_of_counters_is_reported() {
    // This many new counters make a checkpoint due, which writes the pages.
    let workdir = workdir().with("RUST_LOG", "info,aucd_store=debug");
    let mut daemon = workdir.serve("");
    workdir.write("cards.csv", csv(70_000));
    daemon.aucd("subscriber import cards.csv").ok();
    daemon.await_log("checkpoint finished");
    daemon.process.end(Signal::TERM);
    let sound = fs::read(workdir.path("data/aucd.db")).unwrap();
    for (damage, finding) in [
        (
            "UPDATE counter_pages SET sqns = unhex('01' || substr(hex(sqns), 3)) WHERE page = 3",
            "page 3 of the counters fails its checksum",
        ),
        (
            "DELETE FROM counter_pages WHERE page = (SELECT max(page) FROM counter_pages)",
            "a page of counters is missing",
        ),
        ("DELETE FROM counter_journal", "the journal of counters is missing"),
    ] {
        let name = format!("{}.db", damage.len());
        workdir.write(&name, &sound);
        open_sqlite(&workdir, &name).execute(damage);
        workdir.aucd(&format!("{SERVE} --database sqlite://{name}")).fails(finding);
        workdir.aucd(&format!("advance-counters --accept-damage --database sqlite://{name}")).ok();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn check_finds_a_zeroed_leaf_an_altered_key_and_a_missing_subscriber() {
    let (workdir, _) = used_store().await;
    workdir.aucd("backup backup.db").ok();
    let sound = fs::read(workdir.path("backup.db")).unwrap();
    assert_eq!(workdir.aucd("check backup.db --json").json()["subscribers"], 1);
    assert!(fs::read(workdir.path("backup.db")).unwrap() == sound, "the backup was changed");

    for (damage, finding) in [
        (
            "UPDATE subscribers SET sealed = zeroblob(61)",
            format!("decrypted, starting with {IMSI}"),
        ),
        (
            "INSERT INTO retired (imsi, counter) SELECT imsi + 16, counter FROM subscribers",
            "two subscribers share one counter".into(),
        ),
        ("DELETE FROM subscribers", "should have 1 subscribers, but has 0".into()),
    ] {
        workdir.write("copy.db", &sound);
        open_sqlite(&workdir, "copy.db").execute(damage);
        workdir.aucd("check copy.db").fails(&finding);
    }

    let root = "SELECT rootpage FROM sqlite_schema WHERE name = 'subscribers'";
    let page = open_sqlite(&workdir, "backup.db").count(root) as usize;
    let mut zeroed = sound;
    zeroed[(page - 1) * 4096..page * 4096].fill(0);
    workdir.write("copy.db", zeroed);
    workdir.aucd("check copy.db").fails("SQLite reports");
}

#[test]
fn check_leaves_a_backup_of_an_older_format_as_it_is() {
    for format in [1, 2] {
        let workdir = workdir().with("AUCD_MASTER_KEY", fixture(format, "master.key").display());
        let old = fs::read(fixture(format, "sqlite.db")).unwrap();
        workdir.write("old.db", &old);
        assert!(workdir.aucd("check old.db").ok().contains("found no damage"));
        assert!(fs::read(workdir.path("old.db")).unwrap() == old, "format {format} was changed");
    }
}

#[test]
#[ignore = "needs Postgres"]
fn check_finds_an_altered_key_on_postgres() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let _daemon = daemon_with_card(&workdir);
    assert_eq!(workdir.aucd("check --json").json()["subscribers"], 1);
    postgres.sql("UPDATE subscribers SET sealed = sealed || '\\x00'");
    workdir.aucd("check").fails(IMSI);
}
