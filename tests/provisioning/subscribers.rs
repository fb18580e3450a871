//! Subscribers, profiles and nodes, from the command line.

use std::{fs, os::unix::fs::PermissionsExt};

use aucd_aka::{Profile, Usim};
use aucd_api::GetQuintetsRequest;
use aucd_rig::{Workdir, run};
use serde_json::json;
use tonic::Code;

use crate::support::card::*;

on_both_databases!(
    an_edit_changes_what_it_names_and_never_the_counter,
    a_deleted_subscriber_comes_back_with_its_counter,
    subscribers_are_listed_by_prefix_and_in_pages,
    a_profile_shapes_its_subscribers_vectors,
    nodes_are_limited_and_can_be_freed,
);

async fn an_edit_changes_what_it_names_and_never_the_counter(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    quintets(&daemon).await;
    let update =
        |flags: &str| daemon.aucd(&format!("subscriber update {IMSI} {flags} --json")).json();
    let mut expected =
        update("--msisdn 4912345 --apns internet,ims --amf 0x9001 --ps-allowed false");
    let fields = ["msisdn", "apns", "amf", "ps_allowed", "cs_allowed", "sqn_he"]
        .map(|it| expected[it].clone());
    assert_eq!(json!(fields), json!(["4912345", ["internet", "ims"], "9001", false, true, 160]));
    expected["msisdn"] = "".into();
    assert_eq!(update("--msisdn="), expected);
    assert_eq!(update(&format!("--k {OPC} --opc {K}")), expected);
    let mut swapped = Usim::new(credentials(OPC, K), Profile::default()).unwrap();
    challenge(&mut swapped, &quintets(&daemon).await[0]).unwrap();
    daemon.aucd(&format!("subscriber update {IMSI}")).fails("something to change");

    let audit = daemon.aucd(&format!("audit {IMSI} --json")).json();
    let actions: Vec<_> =
        audit["audit_records"].as_array().unwrap().iter().map(|it| &it["action"]).collect();
    assert_eq!(
        actions,
        ["subscriber.update", "subscriber.update", "subscriber.update", "subscriber.create"]
    );
}

async fn a_deleted_subscriber_comes_back_with_its_counter(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    quintets(&daemon).await;
    daemon.aucd(&format!("subscriber delete {IMSI} 001019999999999")).fails("001019999999999");
    daemon.aucd(&format!("subscriber delete {IMSI}")).ok();
    daemon.aucd(&format!("subscriber show {IMSI}")).fails("unknown");
    daemon.aucd(&format!("subscriber add {IMSI} --k {K} --opc {OPC} --sqn 0")).ok();
    assert_eq!(sqn_of(&quintets(&daemon).await[0]) >> 5, 6);
}

async fn subscribers_are_listed_by_prefix_and_in_pages(workdir: Workdir) {
    let daemon = workdir.serve("");
    crate::support::ledger::Ledger::provision(&daemon, 1200);
    daemon.aucd(&format!("subscriber add 001011 --k {K} --opc {OPC}")).ok();
    let list = |flags: &str| daemon.aucd(&format!("subscriber list --json {flags}")).json();
    let count = |flags| list(flags)["subscribers"].as_array().unwrap().len();
    assert_eq!(
        ["", "0010100000011", "001011", "--limit 1001", "--flagged"].map(count),
        [1201, 100, 1, 1001, 0]
    );
    let token = list("--limit 7")["next_page_token"].as_str().unwrap().to_owned();
    assert_eq!(
        list(&format!("--limit 1 --page-token {token}"))["subscribers"][0]["imsi"],
        "001010000000007"
    );
    assert_eq!(daemon.aucd("subscriber list").ok().lines().count(), 1202);
}

async fn a_profile_shapes_its_subscribers_vectors(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    daemon.aucd("profile add batch --ind-bits 3 --ind-policy cyclic --res-length 6").ok();
    daemon.aucd("profile add batch").fails("exists already");
    daemon.aucd("profile add other --res-length 17").fails("res_length");
    daemon.aucd(&format!("subscriber update {IMSI} --profile batch")).ok();
    let batch = quintets(&daemon).await;
    assert_eq!(batch.iter().map(|it| (sqn_of(it) >> 3, it.xres.len())).next_back(), Some((5, 6)));
    assert_eq!(
        batch.iter().map(|it| sqn_of(it) & 7).collect::<std::collections::HashSet<_>>().len(),
        5
    );

    daemon.aucd("profile update batch --res-length 16").fails("at most 8 octets");
    let changed = daemon.aucd("profile update batch --res-length 0 --json").json();
    assert_eq!(json!([changed["ind_bits"], changed["subscribers"]]), json!([3, 1]));
    assert_eq!(quintets(&daemon).await[0].xres.len(), 8);
    daemon.aucd("profile delete batch").fails("subscriber");
    daemon.aucd("profile delete default").fails("default");
    daemon.aucd(&format!("subscriber update {IMSI} --profile default")).ok();
    daemon.aucd("profile delete batch").ok();
    assert_eq!(daemon.aucd("profile list --json").json()["profiles"].as_array().unwrap().len(), 1);
}

async fn nodes_are_limited_and_can_be_freed(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir.with("AUCD_LIMITS_NODES", 2));
    let from = async |node: &str| {
        ask(&daemon.channel(), GetQuintetsRequest { node: node.into(), ..request() }).await
    };
    from("a").await.unwrap();
    from("b").await.unwrap();
    assert_refused(from("c").await, Code::ResourceExhausted, "nodes");
    daemon.aucd("node delete a").ok();
    from("c").await.unwrap();
    let nodes = json!([{ "position": 0, "kind": "cs", "name": "c" }, { "position": 2, "kind": "cs", "name": "b" }]);
    assert_eq!(daemon.aucd("node list --json").json()["nodes"], nodes);
}

#[tokio::test]
async fn a_key_can_be_typed_loosely_or_come_from_a_file_or_standard_input() {
    let daemon = workdir().serve("");
    let spaced = K
        .to_uppercase()
        .as_bytes()
        .chunks(4)
        .map(String::from_utf8_lossy)
        .collect::<Vec<_>>()
        .join(" ");
    run(
        daemon.workdir.command("subscriber add 001010000000001 --k").args([
            &spaced,
            "--opc",
            &format!("0x{OPC}"),
        ]),
        "",
    )
    .ok();
    run(
        &mut daemon.workdir.command("subscriber add 001010000000002 --opc - --k -"),
        format!("{OPC}\r\n{K}"),
    )
    .ok();
    daemon.workdir.write("k.txt", format!("\u{feff}{K}\r\n"));
    daemon.aucd(&format!("subscriber add 001010000000003 --k @k.txt --opc {OPC}")).ok();
    for number in 1..=3 {
        let request = GetQuintetsRequest { imsi: format!("00101000000000{number}"), ..request() };
        challenge(&mut usim(), &ask(&daemon.channel(), request).await.unwrap().quintets[0])
            .unwrap();
    }

    let add = |flags: String| daemon.aucd(&format!("subscriber add 001010000000004 {flags}"));
    add(format!("--k {K} --opc {OPC} --op {OPC}")).fails("cannot be used with");
    add(format!("--k {K}")).fails("opc");
    add(format!("--k {K} --opc {OPC} --sqn 000000001234")).fails("could be hex");
    add(format!("--k @missing --opc {OPC}")).fails("--k: cannot read missing");
    assert!(!add(format!("--k {} --opc {OPC}", &K[2..])).fails("k: ").contains(&K[2..]));
}

#[tokio::test]
async fn a_generated_range_matches_its_file_and_replaces_nothing() {
    let daemon = daemon_with_card(&workdir());
    daemon.aucd("subscriber generate 001010000000000 --count 3 --output a.csv").fails(IMSI);
    assert!(!daemon.workdir.path("a.csv").exists());
    daemon.aucd("subscriber generate 001010000000009 --count 3 --output a.csv").ok();
    daemon
        .aucd("subscriber generate 001010000000020 --count 3 --output a.csv")
        .fails("never overwritten");
    assert_eq!(daemon.aucd("subscriber list").ok().lines().count(), 5);

    let path = daemon.workdir.path("a.csv");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let csv = fs::read_to_string(path).unwrap();
    let rows: Vec<Vec<_>> = csv.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows[0], ["iccid", "imsi", "mcc", "mnc", "ki", "opc"]);
    assert_eq!(rows[3][1..4], ["001010000000011", "001", "01"]);
    assert_ne!(rows[2][4], rows[3][4]);
    for row in &rows[1..] {
        let request = GetQuintetsRequest { imsi: row[1].into(), ..request() };
        let mut usim = Usim::new(credentials(row[4], row[5]), Profile::default()).unwrap();
        challenge(&mut usim, &ask(&daemon.channel(), request).await.unwrap().quintets[0]).unwrap();
    }
}
