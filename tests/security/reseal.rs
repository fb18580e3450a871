//! `aucd keys reseal`, which encrypts every key again under a new data key.

use std::{collections::HashSet, fs};

use aucd_api::{data_key_service_client::DataKeyServiceClient, *};
use aucd_rig::{Daemon, Postgres, Workdir};
use rustix::process::Signal;

use crate::support::{
    card::*,
    ledger::{Ledger, assert_all_served},
};

const SUBSCRIBERS: u64 = 5000;
const PAGE: usize = 4096;

/// Starts a reseal, and kills the daemon once it has encrypted some of the keys again.
async fn kill_in_reseal(mut daemon: Daemon) {
    let updates = DataKeyServiceClient::new(daemon.channel()).reseal(ResealRequest {}).await;
    let first = updates.unwrap().into_inner().message().await.unwrap().unwrap();
    daemon.process.end(Signal::KILL);
    assert!(first.resealed > 0 && first.total == SUBSCRIBERS);
}

/// Exports the store, and returns every key in the clear.
fn keys(workdir: &Workdir, name: &str) -> Vec<String> {
    workdir.aucd(&format!("export {name}")).ok();
    let export = fs::read_to_string(workdir.path(name)).unwrap();
    let values = export
        .split('"')
        .filter(|text| [32, 64].contains(&text.len()) && hex::decode(text).is_ok());
    values.map(String::from).collect()
}

fn rotate(workdir: &Workdir) -> Workdir {
    workdir.aucd("keys rotate new.key").ok();
    workdir.aucd("keys retire --master-key new.key").ok();
    workdir.with("AUCD_MASTER_KEY", "new.key")
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_reseal_that_is_killed_and_run_again_fails_no_request_on_the_other_replica() {
    let postgres = Postgres::start();
    let old = workdir().with("AUCD_DATABASE", postgres.url());
    let outdated = old.serve("");
    let ledger = Ledger::provision(&outdated, SUBSCRIBERS);
    outdated.aucd("home-key add 1").ok();
    let before = keys(&old, "before.json");
    assert_eq!(before.len() as u64, 2 * SUBSCRIBERS + 1);
    let backed_up_key = postgres.sql("SELECT wrapped FROM data_keys");

    let workdir = rotate(&old);
    let doomed = workdir.serve("");
    doomed.aucd("keys reseal").fails("a replica was started with a master key that is now retired");
    drop(outdated);
    let mut other = workdir.serve("");
    let load = ledger.attaching_at("vlr".into()).gsup(&other, 16, 80.0);
    ledger.await_more(500);
    kill_in_reseal(doomed).await;
    let labels = "SELECT string_agg(DISTINCT get_byte(sealed, 0)::text, ' ') FROM subscribers";
    assert_eq!(postgres.sql(labels), "1 2", "the kill did not fall half-way");
    // The interrupted reseal has already passed this subscriber.
    other.aucd(&format!("subscriber update 001010000000000 --k {K} --opc {OPC}")).ok();
    ledger.await_more(500);
    assert_eq!(workdir.serve("").aucd("keys reseal --json").json()["resealed"], SUBSCRIBERS);
    ledger.await_more(500);
    other.process.end(Signal::KILL);
    let outcome = load.await.unwrap();
    assert!(outcome.unserved.is_empty(), "{:?}", outcome.unserved);
    assert_eq!(postgres.sql(labels), "3", "a new one follows the one that was cut short");
    assert_eq!(keys(&workdir, "after.json"), before);

    // The thief has the new store, the old master key, and the data key of an old backup.
    let serve = "serve --listen 127.0.0.1:0";
    old.aucd(serve).fails("wrong master key");
    postgres.sql(&format!("UPDATE data_keys SET wrapped = '{backed_up_key}'"));
    old.aucd(serve).fails("home network key 1 was altered");
    postgres.sql("DELETE FROM home_network_keys");
    let outcome = ledger.gsup(&old.serve(""), 16, 1.0).await.unwrap();
    assert!(outcome.served == 0 && !outcome.unserved.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_replica_that_cannot_decrypt_the_new_key_holds_a_reseal_up_or_else_is_not_ready() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let daemon = daemon_with_card(&workdir);
    fs::copy(workdir.path("data/master.key"), workdir.path("copy.key")).unwrap();
    let other = workdir.serve("--master-key copy.key");
    fs::remove_file(workdir.path("copy.key")).unwrap();
    daemon.aucd("keys reseal").fails("a replica has not decrypted the new data key");
    challenge(&mut usim(), &quintets(&other).await[0]).unwrap();

    other.process.signal(Signal::STOP);
    daemon.aucd("keys reseal").ok();
    other.process.signal(Signal::CONT);
    other.await_readiness(503);
    assert_refused(ask(&other.channel(), request()).await, tonic::Code::Unavailable, "");
    fs::copy(workdir.path("data/master.key"), workdir.path("copy.key")).unwrap();
    other.await_readiness(200);
    challenge(&mut usim(), &quintets(&other).await[0]).unwrap();
}

/// The nonces of all encrypted values in a SQLite store.
fn nonces(workdir: &Workdir) -> HashSet<Vec<u8>> {
    let sql = "SELECT substr(sealed, 2, 12) FROM (SELECT sealed FROM subscribers
        UNION ALL SELECT sealed FROM home_network_keys UNION ALL SELECT wrapped FROM data_keys)";
    open_sqlite(workdir, "data/aucd.db").blobs(sql).into_iter().collect()
}

fn copies_in(octets: &[u8], nonces: &HashSet<Vec<u8>>) -> usize {
    let pair = |octets: &[u8]| usize::from(octets[0]) << 8 | usize::from(octets[1]);
    let mut is_likely = vec![false; 1 << 16];
    nonces.iter().for_each(|nonce| is_likely[pair(nonce)] = true);
    let pages = octets.chunks(PAGE).filter(|page| page[4..] != [0; PAGE][4..page.len()]);
    let windows = pages.flat_map(|page| page.windows(12));
    windows.filter(|window| is_likely[pair(window)] && nonces.contains(*window)).count()
}

/// The content of a SQLite file's freelist, whose trunk pages each name the next and some leaves.
fn free_pages(file: &[u8]) -> Vec<u8> {
    let number = |octets: &[u8], at: usize| {
        u32::from_be_bytes(octets[at..at + 4].try_into().unwrap()) as usize
    };
    let page = |number: usize| &file[(number - 1) * PAGE..number * PAGE];
    let mut free = Vec::new();
    let mut next = number(file, 32);
    while next != 0 {
        let trunk = page(next);
        free.extend(trunk);
        (0..number(trunk, 4)).for_each(|leaf| free.extend(page(number(trunk, 8 + 4 * leaf))));
        next = number(trunk, 0);
    }
    free
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_reseal_no_old_ciphertext_is_in_a_sqlite_file_or_its_log() {
    // A large file is not rebuilt, and has its free pages overwritten instead.
    for ballast in [0, 33 << 20] {
        let workdir = workdir();
        let daemon = workdir.serve("");
        let ledger = Ledger::provision(&daemon, SUBSCRIBERS);
        daemon.aucd("home-key add 1").ok();
        let sql = format!(
            "INSERT INTO notes VALUES (0, '', '', CAST(zeroblob({ballast}) AS TEXT), 0);
            CREATE TABLE copy AS SELECT * FROM subscribers; DROP TABLE copy"
        );
        open_sqlite(&workdir, "data/aucd.db").execute(&sql);
        let before = keys(&workdir, "before.json");
        let old_nonces = nonces(&workdir);
        open_sqlite(&workdir, "data/aucd.db").execute("PRAGMA wal_checkpoint");
        let read = |name| fs::read(workdir.path(name)).unwrap();
        assert!(copies_in(&free_pages(&read("data/aucd.db")), &old_nonces) > 1000);

        kill_in_reseal(daemon).await;
        let daemon = workdir.serve("");
        assert_eq!(keys(&workdir, "half-way.json"), before);
        let load = ledger.gsup(&daemon, 16, 2.0);
        daemon.aucd("keys reseal").ok();
        assert_all_served(&load.await.unwrap());
        let file = read("data/aucd.db");
        let promised = if ballast == 0 { file } else { free_pages(&file) };
        assert_eq!(
            [promised, read("data/aucd.db-wal")].map(|it| copies_in(&it, &old_nonces)),
            [0, 0]
        );
        assert_eq!(keys(&workdir, "after.json"), before);
    }
}

#[test]
fn a_reseal_is_refused_where_it_could_lose_a_key() {
    let workdir = workdir();
    let daemon = daemon_with_card(&workdir);
    let store = open_sqlite(&workdir, "data/aucd.db");
    store.execute("INSERT INTO imports VALUES (1, 1 << 62, false)");
    daemon.aucd("keys reseal").fails("an import is running");
    store.execute("DELETE FROM imports");

    workdir.aucd("keys rotate new.key").ok();
    daemon.aucd("keys reseal").fails("more than one master key");
    workdir.aucd("keys retire --master-key new.key").ok();
    daemon.aucd("keys reseal").fails("restart it with the new one");
    drop(daemon);

    let workdir = workdir.with("AUCD_MASTER_KEY", "new.key");
    store.execute("UPDATE subscribers SET algorithm = 2");
    let daemon = workdir.serve("");
    daemon.aucd("keys reseal").fails(&format!("{IMSI} cannot be decrypted"));
    drop(daemon);

    // A rotation in the middle of a reseal takes both data keys along.
    store.execute("UPDATE subscribers SET algorithm = 1");
    workdir.aucd("keys rotate third.key").ok();
    workdir.aucd("keys retire --master-key third.key").ok();
    let daemon = workdir.serve("--master-key third.key");
    let newest = || store.count("SELECT max(generation) FROM data_keys");
    let under_retired_master = newest();
    daemon.aucd("keys reseal --master-key third.key").fails("--server");
    daemon.aucd("keys reseal").ok();
    assert!(newest() > under_retired_master);
    daemon.aucd(&format!("vectors {IMSI}")).ok();
    assert!(daemon.aucd("audit").ok().contains("data_key.retire"));
}
