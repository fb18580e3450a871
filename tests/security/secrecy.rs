//! K, OP and OPc never leave, and vectors are never logged.

use std::{fs, os::unix::fs::PermissionsExt, path::Path, process::Stdio};

use aucd_rig::{Postgres, Process, Ran, Workdir};
use base64::prelude::*;
use rustix::process::Signal;
use tonic::Code;

use crate::support::{
    card::*,
    gsup_node::{Node, message},
    ledger::{Ledger, assert_all_served},
};

on_both_databases!(a_master_key_rotation_under_load_fails_no_request);

const OP: &str = "c47a1e90d3b2586f0e9d14a7b35c82f6";
const HOME_KEY: &str = "5be1a04c97d3286f10b4e7c25a9d8f3361c0de47a2b95813f6e04d7c9a1b3e52";

/// A key as bytes, as hex in both cases, as base64 at each alignment, and as `Debug` prints bytes.
fn forms(hex: &str) -> Vec<Vec<u8>> {
    let bytes = hex::decode(hex).unwrap();
    let base64 = (0..3).map(|skip| BASE64_STANDARD.encode(&bytes[skip..skip + 12]));
    let debug = [
        format!("{:?}", &bytes[..8]).trim_matches(['[', ']']).into(),
        bytes[..8].escape_ascii().to_string(),
    ];
    let texts =
        [hex[2..].to_owned(), hex[2..].to_uppercase()].into_iter().chain(base64).chain(debug);
    texts.map(String::into_bytes).chain([bytes.clone()]).collect()
}

fn files_under(folder: &Path) -> Vec<u8> {
    let content = |path: std::path::PathBuf| match path.is_dir() {
        true => files_under(&path),
        false => fs::read(path).unwrap(),
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| content(entry.unwrap().path())).collect()
}

/// Uses every path that holds a key, and returns the secrets and all that was said.
fn full_run(workdir: &Workdir) -> (Vec<String>, String) {
    let mut daemon = workdir.with("RUST_LOG", "trace").serve("");
    let opc = workdir.aucd(&format!("compute opc --k {K} --op {OP} --json")).json()["opc"].take();
    let mut secrets = Vec::from([K, OP, OPC, HOME_KEY, opc.as_str().unwrap()].map(String::from));
    workdir.write("good.csv", format!("imsi,ki,opc\n001010000000003,{K},{OPC}\n"));
    workdir.write(
        "bad.csv",
        format!(
            "imsi,ki,opc\n{K},{OP},{OPC}\n001010000000003,{OP},{K}\n001010000000004,{K}0,x{OPC}\n"
        ),
    );
    workdir.write("shifted.csv", format!("imsi,apns,ki,opc\n001010000000005,{K},{OP},{OPC}\n"));
    let (mut said, zeros) = (String::new(), "00".repeat(16));
    for (command, succeeds) in [
        (format!("subscriber add {IMSI} --k {K} --op {OP}"), true),
        (format!("subscriber add {IMSI} --k {K} --opc {OPC}"), false),
        (format!("subscriber add 001010000000002 --k {K}zz --opc {OPC}"), false),
        (format!("subscriber add 001010000000002 --k {K} --opc {OPC} --algorithm tuak"), false),
        (format!("subscriber update {IMSI} --k {K} --opc {OPC}"), true),
        (format!("subscriber update {IMSI} --msisdn {K}"), false),
        (format!("subscriber update {IMSI} --apns {K}"), false),
        (format!("subscriber update {IMSI} --profile {OPC}"), false),
        (format!("subscriber show {K}"), false),
        (format!("profile add {K}"), false),
        (format!("node delete {K}"), false),
        ("subscriber import shifted.csv".into(), false),
        (format!("subscriber import good.csv --column profile=3 --op {OP}"), false),
        ("subscriber import good.csv".into(), true),
        ("subscriber import bad.csv".into(), false),
        (format!("home-key add 1 --private-key {HOME_KEY}"), true),
        (format!("vectors {K}"), false),
        (format!("diagnose {IMSI} --rand {zeros} --autn {zeros} --json"), true),
        ("subscriber list --json".into(), true),
        ("home-key list".into(), true),
        ("audit".into(), true),
    ] {
        let Ran { succeeded, stdout, stderr } = daemon.aucd(&command);
        assert_eq!(succeeded, succeeds, "{command}: {stderr}");
        said += &(stdout + &stderr);
    }
    let vectors =
        daemon.aucd(&format!("vectors {IMSI} --rand {zeros} --auts {} --json", &zeros[4..])).json();
    secrets.extend(["ck", "ik"].map(|key| vectors["quintets"][0][key].as_str().unwrap().into()));
    let tuples = Node::connect(&daemon.gsup, "msc").ask(message(0x08, IMSI)).tuples;
    secrets.push(hex::encode(tuples[0].1.ck.expose()));
    said += &daemon.get("/metrics").1;
    // The write-ahead log stays for the search.
    daemon.process.end(Signal::KILL);
    assert!(daemon.log().contains("TRACE"));
    (secrets, said + &daemon.log())
}

fn assert_nowhere(secrets: &[String], haystack: &[u8]) {
    let text = String::from_utf8_lossy(haystack);
    for (secret, form) in
        secrets.iter().flat_map(|it| forms(it).into_iter().map(move |form| (it, form)))
    {
        let is_there = match str::from_utf8(&form) {
            Ok(form) => text.contains(form),
            Err(_) => memchr::memmem::find(haystack, &form).is_some(),
        };
        assert!(!is_there, "{secret} occurs as {}", form.escape_ascii());
    }
}

#[test]
fn no_key_is_in_a_log_metric_error_or_sqlite_file() {
    let workdir = workdir();
    let (secrets, said) = full_run(&workdir);
    assert_nowhere(&secrets, &[said.into_bytes(), files_under(&workdir.path("data"))].concat());
}

#[test]
#[ignore = "needs Postgres"]
fn no_key_or_password_is_in_a_log_metric_error_or_postgres_file() {
    let mut postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url().replace('@', ":hunter2@"));
    let (secrets, said) = full_run(&workdir);
    postgres.stop(Signal::INT);
    assert!(
        !(said.clone() + &workdir.aucd("serve").fails("cannot open postgres://aucd@"))
            .contains("hunter2")
    );
    assert_nowhere(&secrets, &[said.into_bytes(), files_under(&postgres.data())].concat());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn an_export_that_is_stopped_leaves_no_hidden_keys() {
    let_children_hang_up();
    for (signal, drafts) in
        [(Signal::INT, 0), (Signal::TERM, 0), (Signal::HUP, 0), (Signal::KILL, 1)]
    {
        let postgres = Postgres::start();
        let workdir = workdir().with("AUCD_DATABASE", postgres.url());
        Ledger::provision(&workdir.serve(""), 100);
        // An export reads this table after the subscribers.
        let _lock = lock_table(&postgres, "nonces").await;
        let mut export =
            Process::spawn(workdir.command("export out/all.json").stderr(Stdio::null()));
        await_lock_waiter(&postgres);
        assert!(String::from_utf8_lossy(&files_under(&workdir.path("out"))).contains(K));

        assert!(!export.end(signal).success());
        let left: Vec<_> = fs::read_dir(workdir.path("out")).unwrap().map(Result::unwrap).collect();
        assert_eq!(left.len(), drafts, "{signal:?}");
        for draft in left {
            assert!(draft.file_name().to_string_lossy().starts_with("all.json.partial-"));
            assert_eq!(draft.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_encrypted_key_is_refused_in_another_row_or_under_another_algorithm() {
    let workdir = workdir().with("AUCD_AKA_ALLOW_XOR", true);
    Ledger::provision(&workdir.serve(""), 3);
    let database = open_sqlite(&workdir, "data/aucd.db");
    let tamper = "UPDATE subscribers SET sealed = (SELECT sealed FROM subscribers WHERE counter = 0) WHERE counter = 1;
        UPDATE subscribers SET algorithm = 3 WHERE counter = 2";
    database.execute(tamper);
    drop(database);

    let daemon = workdir.serve("");
    assert_refused(ask(&daemon.channel(), request()).await, Code::DataLoss, "another row");
    daemon.aucd("vectors 001010000000002").fails("altered");
    daemon.aucd("vectors 001010000000000").ok();
}

async fn a_master_key_rotation_under_load_fails_no_request(workdir: Workdir) {
    let daemon = workdir.serve("");
    let ledger = Ledger::provision(&daemon, 500);
    let load = ledger.gsup(&daemon, 64, 3.0);
    ledger.await_more(1000);
    workdir.aucd("keys rotate new.key").ok();
    // A crash here leaves both keys good, and the command can be run again.
    assert_eq!(workdir.aucd("keys rotate new.key --json").json()["added"], false);
    assert_eq!(workdir.aucd("keys list --master-key new.key").ok().lines().count(), 3);
    workdir.aucd("keys retire").fails("not the newest");
    assert_eq!(workdir.aucd("keys retire --master-key new.key --json").json()["retired"], 1);
    assert_all_served(&load.await.unwrap());
    assert_all_served(&ledger.gsup(&daemon, 64, 0.2).await.unwrap());
    assert!(daemon.aucd("audit").ok().contains("master_key.retire"));
    drop(daemon);

    workdir.aucd("serve").fails("wrong master key");
    assert_all_served(&ledger.gsup(&workdir.serve("--master-key new.key"), 64, 0.2).await.unwrap());
}

#[test]
fn a_master_key_in_place_of_its_path_is_refused_and_not_repeated() {
    let (workdir, key) = (workdir(), format!("{K}{OPC}"));
    let said = workdir.with("AUCD_MASTER_KEY", &key).aucd("serve").fails("not the key itself");
    drop(workdir.serve(""));
    let said = said + &workdir.aucd(&format!("keys rotate {key}")).fails("not the key itself");
    assert!(!said.contains(K) && !workdir.path(&key).exists(), "{said}");
}
