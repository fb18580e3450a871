//! Backups, exports and `aucd move-store`.

use std::{fs, os::unix::fs::PermissionsExt, time::Duration};

use aucd_api::{ReportFailureRequest, authentication_service_client::AuthenticationServiceClient};
use aucd_rig::{Daemon, Postgres, Workdir};
use aucd_serving::{Home, Kind, temporary_key::Handset};
use serde_json::{Value, json};

use crate::support::{
    card::*,
    gsup_node::{CS, Node, PS, message},
    ledger::{Ledger, assert_all_served},
};

on_both_databases!(an_export_imported_into_an_empty_store_loses_nothing);

/// A daemon whose store has something in every table and column that an export holds.
pub async fn filled(workdir: &Workdir) -> Daemon {
    let daemon = daemon_with_card(workdir);
    for command in [
        "profile update default --temporary-key-uses 9".into(),
        "profile add own --ind-bits 6 --delta 9999999 --ind-policy cyclic --res-length 4 --conceal-sqn false --milenage-r 1,2,3,4,5 --tuak-iterations 3".into(),
        format!("subscriber update {IMSI} --msisdn 4912345 --apns internet,ims --amf 9001"),
        format!("subscriber add 001010000000002 --algorithm tuak --k {K}{K} --op {OPC}{OPC} --profile own --sqn 0xfedcba987654 --cs-allowed false"),
        "subscriber bar 001010000000002".into(),
        format!("subscriber add 001010000000003 --k {K} --opc {OPC} --sqn 6400"),
        "subscriber delete 001010000000003".into(),
        "home-key add 7 --scheme profile-b".into(),
        format!("vectors {IMSI} --node vlr --rand {K} --auts {}", &K[4..]),
    ] {
        daemon.aucd(&command).ok();
    }
    let mut node = Node::connect(&daemon.gsup, "msc");
    node.register(IMSI, CS);
    node.register(IMSI, PS);
    let imei = Some(aucd_gsup::codec::Bcd::from_digits(*b"12345678901234"));
    node.ask(aucd_gsup::codec::Message { imei, ..message(0x30, IMSI) });
    for number in 0..10 {
        let report = ReportFailureRequest {
            imsi: IMSI.into(),
            cause: 1,
            access_type: 3,
            reattempt: true,
            node_address: "vlr".into(),
            rand: vec![number; 16],
        };
        AuthenticationServiceClient::new(daemon.channel()).report_failure(report).await.unwrap();
    }
    let here = "001-01".parse().unwrap();
    let request = Handset::new(IMSI.parse().unwrap(), credentials(K, OPC)).request_key(
        &here,
        &mut rand::rng(),
        Duration::ZERO,
    );
    Home::new(daemon.channel(), "vlr", Kind::Vlr).temporary_key(&request, &here).await.unwrap();
    daemon
}

/// The items of an export, but for the audit records of the commands that these tests compare.
pub fn exported(workdir: &Workdir, name: &str) -> Vec<Value> {
    workdir.aucd(&format!("export {name}")).ok();
    items(&fs::read_to_string(workdir.path(name)).unwrap())
}

pub fn items(export: &str) -> Vec<Value> {
    let is_noise = |line: &&str| {
        ["store.", "subscriber.import", "\"items\""].iter().any(|it| line.contains(it))
    };
    let item = |line| {
        let mut item: Value = serde_json::from_str(line).unwrap();
        // An import numbers events anew.
        item.get_mut("audit_record").map(|it| it["id"].take());
        item
    };
    export.lines().filter(|line| !is_noise(line)).map(item).collect()
}

async fn an_export_imported_into_an_empty_store_loses_nothing(workdir: Workdir) {
    let _live = filled(&workdir).await;
    let before = exported(&workdir, "all.json");
    let kinds: std::collections::HashSet<_> =
        before.iter().flat_map(|it| it.as_object().unwrap().keys()).collect();
    assert_eq!(kinds.len(), 10, "{kinds:?}");
    assert_eq!(workdir.path("all.json").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    workdir.aucd("export all.json").fails("never overwritten");

    let (empty, file) = (
        crate::support::card::workdir().serve(""),
        fs::read_to_string(workdir.path("all.json")).unwrap(),
    );
    empty.workdir.write("cut.json", &file[..file.trim_end().rfind('\n').unwrap()]);
    empty.aucd("subscriber import cut.json").fails("cut short");
    empty.workdir.write("all.json", file);
    for name in ["first.json", "again.json"] {
        empty.aucd("subscriber import all.json").ok();
        assert_eq!(exported(&empty.workdir, name), before);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_live_backup_restores_and_advancing_makes_it_safe() {
    let workdir = workdir();
    workdir.aucd("advance-counters").fails("cannot open");
    let daemon = workdir.serve("");
    let ledger = Ledger::provision(&daemon, 300);
    let load = ledger.gsup(&daemon, 64, 1.5);
    ledger.await_more(3000);
    workdir.aucd("backup copy.db").ok();
    workdir.aucd("backup copy.db").fails("never overwritten");
    assert_all_served(&load.await.unwrap());
    workdir.aucd("advance-counters").fails("in use by another aucd");

    let restored = workdir.with("AUCD_DATABASE", "sqlite://copy.db");
    restored.aucd("advance-counters --steps 999999999").fails("at most half");
    assert_eq!(restored.aucd("advance-counters --json").json()["counters"], 300);
    let daemon = restored.serve("");
    assert_all_served(&ledger.gsup(&daemon, 64, 0.5).await.unwrap());
    challenge(&mut usim(), &quintets(&daemon).await[0]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_store_moves_whole_from_sqlite_to_postgres() {
    let (workdir, postgres) = (workdir(), Postgres::start());
    let (daemon, command) = (filled(&workdir).await, format!("move-store {}", postgres.url()));
    workdir.aucd(&command).fails("in use by another aucd");
    drop(daemon);
    let before = exported(&workdir, "before.json");
    workdir.aucd(&command).ok();
    assert!(!workdir.path("data/aucd.db").exists());
    let moved = workdir.with("AUCD_DATABASE", postgres.url());
    assert_eq!(exported(&moved, "after.json"), before);
    let daemon = moved.serve("");
    daemon.aucd("profile add new").ok();
    assert_eq!(sqn_of(&quintets(&daemon).await[0]) >> 5, 6);
    workdir
        .aucd(&format!("{command} --database sqlite://data/aucd.db.moved"))
        .fails("holds a store already");
    assert!(workdir.path("data/aucd.db.moved").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_time_that_no_export_could_hold_is_refused_or_capped() {
    use aucd_api::{import_request::Step, import_response::Update, *};

    let daemon = daemon_with_card(&workdir());
    let record = |seconds| {
        let time = Some(prost_types::Timestamp { seconds, nanos: 0 });
        let record = AuditRecord { time, caller: "a".into(), ..Default::default() };
        ImportItem { line: 1, item: Some(import_item::Item::AuditRecord(record)) }
    };
    let batch = ImportBatch { items: vec![record(253_402_300_800), record(-1), record(0)] };
    let steps =
        [Step::Options(Default::default()), Step::Batch(batch), Step::Finish(ImportFinish {})];
    let steps = tokio_stream::iter(steps.map(|step| ImportRequest { step: Some(step) }));
    let import =
        import_service_client::ImportServiceClient::new(daemon.channel()).import(steps).await;
    let last = import.unwrap().into_inner().message().await.unwrap().unwrap().update;
    let Some(Update::Summary(summary)) = last else { panic!("{last:?}") };
    assert_eq!(summary.problem_count, 2);
    assert!(summary.problems[0].cause.contains("1970 to 9999"));

    // Release 1 may have stored a time as large as this.
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("UPDATE subscribers SET flag_time = 1 << 62");
    assert!(json!(exported(&daemon.workdir, "all.json")).to_string().contains("9999-12-31"));
}
