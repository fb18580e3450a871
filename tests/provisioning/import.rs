//! What an import does to the store.

use std::{
    io::{PipeWriter, Write},
    process::Stdio,
};

use aucd_rig::{Daemon, Process, Workdir, run, wait_for};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{
    card::*,
    ledger::{Ledger, assert_all_served, csv},
};

on_both_databases!(
    a_file_with_problems_changes_nothing_and_names_them_all,
    importing_again_changes_nothing_and_lowers_no_counter,
    others_are_served_during_an_import,
    a_client_that_dies_half_way_leaves_nothing,
    a_daemon_that_dies_half_way_leaves_all_or_nothing,
);

fn subscribers(daemon: &Daemon) -> Value {
    daemon.aucd("profile show default --json").json()["subscribers"].take()
}

fn counts(summary: Value) -> Value {
    json!(["applied", "created", "replaced", "raised", "unchanged"].map(|it| &summary[it]))
}

async fn a_file_with_problems_changes_nothing_and_names_them_all(workdir: Workdir) {
    let daemon = workdir.serve("");
    let bad = format!(
        "9.0170E+14,{K},{OPC}\n1010000009999,{K},{OPC}\n001010000009998,{},{OPC}\n{IMSI},{OPC},{K}\n",
        &K[1..]
    );
    workdir.write("cards.csv", csv(5000) + &bad);
    let said = daemon.aucd("subscriber import cards.csv").fails("nothing was imported");
    for (line, why) in
        [(5002, "spreadsheet"), (5003, "--short-imsi"), (5004, "ki"), (5005, "earlier line")]
    {
        assert!(
            said.lines().any(|it| it.starts_with(&format!("line {line}:")) && it.contains(why)),
            "{said}"
        );
    }
    daemon.aucd("subscriber import cards.csv --skip-invalid").fails("neither can be skipped");
    workdir.write("cards.csv", csv(5000) + bad.trim_end().rsplit_once('\n').unwrap().0);
    let import = |flags: &str| {
        counts(
            daemon
                .aucd(&format!("subscriber import cards.csv --skip-invalid --json {flags}"))
                .json(),
        )
    };
    assert_eq!(
        (import("--dry-run"), subscribers(&daemon)),
        (json!([false, 5000, 0, 0, 0]), json!(0))
    );
    assert_eq!((import(""), subscribers(&daemon)), (json!([true, 5000, 0, 0, 0]), json!(5000)));

    daemon.aucd("subscriber import absent.csv").fails("cannot import absent.csv: No such file");
    daemon.aucd("subscriber import -").fails("empty");
}

async fn importing_again_changes_nothing_and_lowers_no_counter(workdir: Workdir) {
    let daemon = workdir.serve("");
    let import = |k: &str, sqn: &str, flags: &str| {
        run(
            &mut daemon.workdir.command(&format!("subscriber import - --json {flags}")),
            format!("imsi,ki,opc,sqn\n{IMSI},{k},{OPC},{sqn}\n"),
        )
    };
    import(K, "320", "").fails("--sqn-base");
    assert_eq!(counts(import(K, "320", "--sqn-base dec").json()), json!([true, 1, 0, 0, 0]));
    assert_eq!(sqn_of(&quintets(&daemon).await[0]), 352);
    assert_eq!(counts(import(K, "320", "--sqn-base dec").json()), json!([true, 0, 0, 0, 1]));
    import(OPC, "0", "").fails("--replace");
    assert_eq!(counts(import(OPC, "0", "--replace").json()), json!([true, 0, 1, 0, 0]));
    assert_eq!(counter(&daemon, IMSI), 480);
    assert_eq!(counts(import(OPC, "320", "--sqn-base hex").json()), json!([true, 0, 0, 1, 0]));
    assert_eq!(counter(&daemon, IMSI), 0x320);
}

async fn others_are_served_during_an_import(workdir: Workdir) {
    let daemon = workdir.serve("");
    let ledger = Ledger::provision(&daemon, 10);
    workdir.write("cards.csv", csv(30_000));
    let mut client =
        Process::spawn(daemon.workdir.command("subscriber import cards.csv").stdout(Stdio::null()));
    let mut was_served_half_way = false;
    while client.status().is_none() {
        assert_all_served(&ledger.grpc(&daemon, 4, 0.01).await.unwrap());
        was_served_half_way |= (11..30_000).contains(&subscribers(&daemon).as_u64().unwrap());
    }
    assert!(was_served_half_way && subscribers(&daemon) == 30_000);
}

/// An import that has sent many rows, and waits for more.
fn unfinished_import(daemon: &Daemon) -> (Process, PipeWriter) {
    let (reader, mut writer) = std::io::pipe().unwrap();
    let client = Process::spawn(daemon.workdir.command("subscriber import -").stdin(reader));
    // The pipe holds little, so most of this has reached the daemon when the write returns.
    writer.write_all(csv(40_000).as_bytes()).unwrap();
    (client, writer)
}

async fn a_client_that_dies_half_way_leaves_nothing(workdir: Workdir) {
    let daemon = workdir.serve("");
    unfinished_import(&daemon).0.end(Signal::KILL);
    assert_eq!(subscribers(&daemon), 0);
    drop(daemon);
    assert_eq!(subscribers(&workdir.serve("")), 0);
}

async fn a_daemon_that_dies_half_way_leaves_all_or_nothing(workdir: Workdir) {
    let mut daemon = workdir.serve("");
    let ledger = Ledger::provision(&daemon, 10);
    let unfinished = unfinished_import(&daemon);
    assert_all_served(&ledger.grpc(&daemon, 4, 0.2).await.unwrap());
    daemon.process.end(Signal::KILL);
    drop(unfinished);
    daemon = workdir.serve("");
    assert_eq!(subscribers(&daemon), 10);

    workdir.write("cards.csv", csv(40_000));
    let mut import = daemon.workdir.command("subscriber import cards.csv");
    let _client = Process::spawn(import.stdout(Stdio::null()).stderr(Stdio::null()));
    wait_for("the first rows", || (subscribers(&daemon) != 10).then_some(()));
    daemon.process.end(Signal::KILL);
    daemon = workdir.serve("");
    assert!(daemon.log().contains("finishing an accepted import"));
    assert_eq!(subscribers(&daemon), 40_000);
    assert_all_served(&ledger.grpc(&daemon, 4, 0.2).await.unwrap());
}
