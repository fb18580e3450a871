//! The stores and the export of each released format open whole.

use std::fs;

use aucd_rig::{Daemon, Postgres, Workdir};

use crate::{
    operations::backups::{exported, items},
    protocols::{diameter::with_diameter, nudm::with_sbi},
    support::{card::*, diameter_node::Node, files::fixture, network_function::Consumer},
};

const FORMATS: [u8; 2] = [1, 2];
const FROM_THE_FUTURE: &str =
    "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
    SELECT 99, description, success, checksum, 0 FROM _sqlx_migrations LIMIT 1";

fn keeping_old_records() -> Workdir {
    workdir().with("AUCD_RETENTION_EVENT_DAYS", 36_500).with("AUCD_RETENTION_AUDIT_DAYS", 36_500)
}

fn assert_holds_export(daemon: &Daemon, format: u8) {
    let export = fs::read_to_string(fixture(format, "export.json")).unwrap();
    assert_eq!(exported(&daemon.workdir, "now.json"), items(&export));
}

/// Asserts that the store holds what its export says and what no export has, and authenticates.
async fn assert_opens_whole(workdir: &Workdir, format: u8) {
    fs::copy(fixture(format, "master.key"), workdir.path("master.key")).unwrap();
    let daemon = with_sbi(&with_diameter(workdir)).with("AUCD_MASTER_KEY", "master.key").serve("");
    assert_holds_export(&daemon, format);
    challenge(&mut usim_at(5 << 5), &quintets(&daemon).await[0]).unwrap();
    if format == 1 {
        assert!(daemon.log().contains("finishing an accepted import"));
    } else {
        let session = format!("/nudm-uecm/v1/imsi-{IMSI}/registrations/smf-registrations/5");
        assert_eq!(Consumer::connect(&daemon).await.get(&session).await.body["dnn"], "internet");
        // The pending cancellation in the fixture is dated 2100, so that it does not expire.
        Node::connect(&daemon, "away").serve(aucd_diameter::codec::command::CANCEL_LOCATION);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sqlite_store_of_each_format_opens_and_a_newer_one_is_refused() {
    for format in FORMATS {
        let workdir = keeping_old_records().with("AUCD_DATABASE", "sqlite://aucd.db");
        fs::copy(fixture(format, "sqlite.db"), workdir.path("aucd.db")).unwrap();
        assert_opens_whole(&workdir, format).await;
        open_sqlite(&workdir, "aucd.db").execute(FROM_THE_FUTURE);
        workdir.aucd("serve").fails("newer version of aucd");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_postgres_store_of_each_format_opens_and_a_newer_one_is_refused() {
    for format in FORMATS {
        let postgres = Postgres::start();
        postgres.sql(&fs::read_to_string(fixture(format, "postgres.sql")).unwrap());
        let workdir = keeping_old_records().with("AUCD_DATABASE", postgres.url());
        assert_opens_whole(&workdir, format).await;
        postgres.sql(FROM_THE_FUTURE);
        workdir.aucd("serve").fails("newer version of aucd");
    }
}

#[test]
fn an_export_of_each_format_imports() {
    for format in FORMATS {
        let daemon = keeping_old_records().serve("");
        fs::copy(fixture(format, "export.json"), daemon.workdir.path("old.json")).unwrap();
        daemon.aucd("subscriber import old.json").ok();
        assert_holds_export(&daemon, format);
    }
}

#[test]
fn an_import_that_a_backup_caught_half_way_is_advanced_too() {
    let workdir = workdir()
        .with("AUCD_DATABASE", "sqlite://aucd.db")
        .with("AUCD_MASTER_KEY", fixture(1, "master.key").display());
    fs::copy(fixture(1, "sqlite.db"), workdir.path("aucd.db")).unwrap();
    workdir.aucd("export all.json").fails("half applied");
    workdir.aucd("advance-counters --steps 1000").ok();
    assert_eq!(counter(&workdir.serve(""), "001010000000005") >> 5, 1002);
}
