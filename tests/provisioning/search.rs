//! Finding subscribers, and listing them as CSV.

use aucd_rig::{Daemon, Postgres, Workdir, run};

use crate::support::{card::*, ledger::Ledger};

on_both_databases!(subscribers_are_found_by_any_number_and_by_part_of_a_name);

fn name(daemon: &Daemon, index: u64, name: &str) {
    let mut command = daemon.workdir.command(&format!("subscriber update 00101{index:010} --name"));
    run(command.arg(name), "").ok();
}

/// The last digits of the IMSIs that are found.
fn find(daemon: &Daemon, text: &str) -> Vec<u64> {
    let found = run(daemon.workdir.command("subscriber find --json --").arg(text), "").json();
    let index = |it: &serde_json::Value| it["imsi"].as_str().unwrap()[5..].parse().unwrap();
    found["subscribers"].as_array().unwrap().iter().map(index).collect()
}

async fn subscribers_are_found_by_any_number_and_by_part_of_a_name(workdir: Workdir) {
    let daemon = workdir.serve("");
    Ledger::provision(&daemon, 1200);
    daemon
        .aucd("subscriber update 001010000000007 --msisdn 4912345 --iccid 8949020000123456789")
        .ok();
    for (index, text) in [(1, "ÄRZTE Nord"), (2, "100% _x_"), (3, "O'Neil\"; --"), (4, "Room 777")]
    {
        name(&daemon, index, text);
    }
    for (text, expected) in [
        ("00101000000003", (30..40).collect()),
        ("00101", (0..1200).collect()),
        ("+49 123-45", vec![7]),
        ("8949020000123456789", vec![7]),
        ("894902000012345678", vec![7]),
        ("ärzte", vec![1]),
        ("%", vec![2]),
        ("_", vec![2]),
        ("'neil\"; -", vec![3]),
        ("777", vec![4]),
        ("491234", vec![]),
    ] {
        assert_eq!(find(&daemon, text), expected, "{text}");
    }
    let first = daemon.aucd("subscriber find r --limit 1 --json").json();
    let token = first["next_page_token"].as_str().unwrap();
    let rest = daemon.aucd(&format!("subscriber find r --json --page-token {token}")).json();
    assert_eq!(rest["subscribers"][0]["name"], "Room 777");
    name(&daemon, 4, "");
    assert_eq!(find(&daemon, "room"), [0; 0]);
}

#[test]
#[ignore = "needs Postgres"]
fn a_search_by_number_reads_no_row_but_those_that_it_finds() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let daemon = workdir.serve("");
    daemon.aucd("subscriber generate 001010000000000 --count 3000 --output cards.csv").ok();
    daemon
        .aucd("subscriber update 001010000002999 --msisdn 4912345 --iccid 8949020000123456789")
        .ok();
    let before = rows_read(daemon, &postgres);
    let daemon = workdir.serve("");
    for text in ["001010000002999", "4912345", "8949020000123456789"] {
        assert_eq!(find(&daemon, text), [2999]);
    }
    assert!((1..50).contains(&(rows_read(daemon, &postgres) - before)));
}

#[test]
fn a_name_stays_text_in_csv_in_a_terminal_and_in_the_audit() {
    let daemon = workdir().serve("");
    Ledger::provision(&daemon, 5);
    let names = ["=cmd|' /C calc'!A0", " @SUM(A1)", "a;-1\n+2", "Müller, \"Jo\"", "\x1b[2Jred"];
    (0..).zip(names).for_each(|(index, text)| name(&daemon, index, text));

    let listed = daemon.aucd("subscriber list --csv").ok();
    let rows: Vec<_> = csv::Reader::from_reader(listed.as_bytes()).into_records().collect();
    let cells: Vec<_> = rows.iter().map(|row| &row.as_ref().unwrap()[1]).collect();
    assert_eq!(cells[..4], ["'=cmd|' /C calc'!A0", " '@SUM(A1)", "a;'-1\n'+2", names[3]]);
    assert!(!listed.contains(K) && !listed.contains(OPC));
    let as_json = daemon.aucd("subscriber list --json").json();
    assert!((0..5).all(|index| as_json["subscribers"][index]["name"] == names[index]));
    for command in ["subscriber list", "subscriber show 001010000000004", "audit"] {
        let said = daemon.aucd(command).ok();
        assert!(said.contains("red") && !said.contains('\x1b'), "{said}");
    }
}

#[test]
#[ignore = "needs Postgres"]
fn a_request_reads_one_row_although_the_statistics_are_those_of_a_tiny_table() {
    let postgres = Postgres::start();
    let daemon =
        crate::support::card::daemon_with_card(&workdir().with("AUCD_DATABASE", postgres.url()));
    let ask = || (0..10).for_each(|_| drop(daemon.aucd("vectors 001010000000001").ok()));
    postgres.sql("ALTER TABLE subscribers SET (autovacuum_enabled = off); ANALYZE subscribers");
    ask();
    daemon.aucd("subscriber generate 001020000000000 --count 3000 --output cards.csv").ok();
    ask();
    assert!((20..3000).contains(&rows_read(daemon, &postgres)));
}

/// Ends the daemon, and returns how many rows of `subscribers` have been read so far.
fn rows_read(daemon: Daemon, postgres: &Postgres) -> u64 {
    // A session reports its figures when it ends.
    drop(daemon);
    let sessions = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'aucd'";
    aucd_rig::wait_for("the sessions", || (postgres.sql(sessions) == "0").then_some(()));
    let sql = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables
            WHERE relname = 'subscribers'";
    postgres.sql(sql).parse::<u64>().unwrap()
}
