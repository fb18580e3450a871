//! A counter is on disk before its vector leaves, in a file that one daemon owns.

use std::fs::{self, File};

use aucd_rig::{Postgres, Process, wait_for};
use rustix::process::Signal;
use tonic::Code;

use crate::support::{
    card::*,
    gsup_node::{Node, message},
};

/// This test reads the system calls of one request, as strace sees them.
#[test]
#[ignore = "needs strace"]
fn sqlite_syncs_its_log_before_the_reply_and_a_failed_sync_sends_no_vector() {
    let daemon = daemon_with_card(&workdir());
    let mut node = Node::connect(&daemon.gsup, "msc");
    node.ask(message(0x08, IMSI));
    let mut trace = |options: &str| {
        let mut strace = daemon.workdir.program("strace");
        strace.args(["-fy", "-o", "trace", "-p", &daemon.process.id().to_string()]);
        let said = daemon.workdir.path("strace.txt");
        let mut strace =
            Process::spawn(strace.args(options.split(' ')).stderr(File::create(&said).unwrap()));
        wait_for("strace", || {
            fs::read_to_string(&said).unwrap().contains("attached").then_some(())
        });
        let answer = node.ask(message(0x08, IMSI));
        strace.end(Signal::INT);
        (answer, fs::read_to_string(daemon.workdir.path("trace")).unwrap())
    };

    // The delay gives a reply that did not wait the time to overtake.
    let (answer, calls) = trace(
        "-e trace=pwrite64,fsync,fdatasync,sendto -e inject=fsync,fdatasync:delay_enter=200ms",
    );
    assert_eq!(answer.tuples.len(), 5);
    let before_reply = &calls[..calls.find("sendto(").unwrap()];
    let after_last_write = &before_reply[before_reply.rfind("-wal>, ").unwrap()..];
    let sync = after_last_write.lines().find(|line| line.contains("sync(")).expect(&calls);
    assert!(sync.contains("aucd.db-wal") && sync.contains("= 0"), "{calls}");

    let (answer, _) = trace("-e trace=fsync,fdatasync -e inject=fsync,fdatasync:error=EIO");
    assert_eq!((answer.cause, answer.tuples.len()), (Some(0x11), 0));
}

#[test]
#[cfg(target_os = "linux")]
fn a_second_daemon_stays_out_without_the_lock_file_and_under_another_name() {
    let daemon = daemon_with_card(&workdir());
    fs::remove_file(daemon.workdir.path("data/aucd.db.lock")).unwrap();
    fs::hard_link(daemon.workdir.path("data/aucd.db"), daemon.workdir.path("link.db")).unwrap();
    for command in ["serve --listen 127.0.0.1:0", "advance-counters --database sqlite://link.db"] {
        daemon.aucd(command).fails("in use by another aucd");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_whose_file_is_deleted_issues_nothing() {
    for name in ["data/aucd.db", "data/aucd.db-wal"] {
        let mut daemon = daemon_with_card(&workdir());
        let last = sqn_of(&quintets(&daemon).await[4]);
        fs::remove_file(daemon.workdir.path(name)).unwrap();
        assert_refused(ask(&daemon.channel(), request()).await, Code::Unavailable, "deleted");
        daemon.await_readiness(503);
        // The stop that the message asks for saves what the deleted log holds.
        daemon.process.end(Signal::TERM);
        if name.ends_with("-wal") {
            assert!(sqn_of(&quintets(&daemon.workdir.serve("")).await[0]) > last);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn commits_wait_for_the_disk_whatever_the_servers_default_becomes() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let mut daemon = daemon_with_card(&workdir);
    postgres.sql(
        "CREATE TABLE seen (setting text);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO seen VALUES (current_setting('synchronous_commit')); RETURN NULL; END $$;
        CREATE TRIGGER note AFTER UPDATE ON subscribers FOR EACH ROW EXECUTE FUNCTION note();",
    );
    for default in ["off", "local", "remote_write"] {
        // The new default is tried first in sessions that were already open, and then in new ones.
        postgres.set("synchronous_commit", default);
        quintets(&daemon).await;
        daemon = workdir.serve("");
        quintets(&daemon).await;
    }
    assert_eq!(postgres.sql("SELECT setting, count(*) FROM seen GROUP BY 1"), "on|6");
}
