//! Plans, and what a subscriber holds beside its keys.

use aucd_api::{subscriber_service_client::SubscriberServiceClient, *};
use aucd_rig::Workdir;
use serde_json::json;

use crate::{operations::backups::exported, support::card::*};

on_both_databases!(a_plan_is_kept_audited_and_exported);

const IOT: &str = "plan add iot --uplink 500k --downlink 1.5M \
    --apn sensors,ip=ipv4,qci=8,priority=3,downlink=64k,slice=2-00007B --apn ims \
    --five-g-method eap-aka-prime --ims-allowed false --application-server sip:as.example";

async fn a_plan_is_kept_audited_and_exported(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let usual = daemon.aucd("plan show default --json").json();
    let apn = |name, qci| {
        json!({"name": name, "slice": "1", "ip_type": "ipv4v6", "qci": qci, "priority": 8,
            "uplink_bps": null, "downlink_bps": null})
    };
    let expected = json!({"name": "default", "uplink_bps": 1_000_000_000, "slices": ["1"],
        "downlink_bps": 1_000_000_000, "apns": [apn("internet", 9), apn("ims", 5)], "subscribers": 1,
        "five_g_method": "aka", "ims_allowed": true, "application_servers": []});
    assert_eq!(usual, expected);

    daemon.aucd(IOT).ok();
    daemon.aucd(IOT).fails("exists already");
    let fields = "--iccid 8949020000123456789 --fixed-addresses sensors=10.45.0.7,ims=2001:db8::7";
    daemon.aucd(&format!("subscriber update {IMSI} --plan iot --name Pump {fields}")).ok();
    daemon.aucd("plan update iot --uplink 2M").ok();
    daemon.aucd("plan update default --downlink 5G").ok();
    let iot = daemon.aucd("plan show iot --json").json();
    assert_eq!(
        json!([iot["uplink_bps"], iot["downlink_bps"], iot["slices"], iot["subscribers"]]),
        json!([2_000_000, 1_500_000, ["2-00007b"], 1])
    );
    assert_eq!(iot["apns"][0]["downlink_bps"], 64_000);
    let audit = daemon.aucd("audit").ok();
    assert!(["plan.create", "plan.update", "plan=iot"].iter().all(|it| audit.contains(it)));

    let items = exported(&workdir, "all.json");
    let other = crate::support::card::workdir().serve("");
    other.aucd(&format!("subscriber import {}", workdir.path("all.json").display())).ok();
    assert_eq!(exported(&other.workdir, "all.json"), items);
    assert_eq!(other.aucd("plan list --json").json(), daemon.aucd("plan list --json").json());
    let imported = other.aucd(&format!("subscriber show {IMSI} --json")).json();
    assert_eq!(imported["fixed_addresses"], json!(["sensors=10.45.0.7", "ims=2001:db8::7"]));
    assert_eq!(json!([imported["name"], imported["plan"]]), json!(["Pump", "iot"]));

    daemon.aucd("plan delete iot").fails("still has subscribers");
    daemon.aucd("plan delete default").fails("always exists");
    daemon.aucd(&format!("subscriber delete {IMSI}")).ok();
    daemon.aucd("plan delete iot").ok();
    daemon.aucd("plan show iot").fails("does not exist");
}

#[test]
fn a_wrong_plan_or_field_is_refused_with_its_cause() {
    let daemon = daemon_with_card(&workdir());
    for (flags, cause) in [
        ("--uplink 0", "uplink_bps"),
        ("--downlink 5T", "4 Tbit/s"),
        ("--uplink fast", "expected bit/s"),
        ("--slices 1,1", "twice"),
        ("--slices 1-7b", "6 hex digits"),
        ("--slices 1 --apn a,slice=2", "not one of the plan's"),
        ("--apn a --apn A", "twice"),
        ("--apn a,qci=0", "QCI"),
        ("--apn a,priority=16", "1 to 15"),
        ("--apn a,b", "an --apn of its own"),
        ("--apn *", "names each APN"),
    ] {
        daemon.aucd(&format!("plan add wrong {flags}")).fails(cause);
    }
    for (flags, cause) in [
        ("--plan gold", "plan gold does not exist"),
        ("--iccid 12", "7 to 22 digits"),
        ("--fixed-addresses 10.0.0.1", "APN=ADDRESS"),
        ("--fixed-addresses a=10.0.0.1,A=10.0.0.2", "one IPv4"),
        (&format!("--name {}", "n".repeat(201)), "200 characters"),
    ] {
        daemon.aucd(&format!("subscriber update {IMSI} {flags}")).fails(cause);
    }
    let said = daemon.aucd(&format!("subscriber update {IMSI} --name {K}")).fails("name");
    assert!(!said.contains(K));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_update_from_a_caller_that_knows_no_plans_keeps_the_plan() {
    let daemon = daemon_with_card(&workdir());
    daemon.aucd(IOT).ok();
    daemon.aucd(&format!("subscriber update {IMSI} --plan iot --name Pump --msisdn 7")).ok();
    let request = UpdateSubscriberRequest {
        subscriber: Some(Subscriber { imsi: IMSI.into(), ..Default::default() }),
        update_mask: Some(prost_types::FieldMask { paths: vec!["*".into()] }),
        keys: None,
    };
    let response = SubscriberServiceClient::new(daemon.channel()).update_subscriber(request).await;
    let Subscriber { plan, name, msisdn, .. } = response.unwrap().into_inner().subscriber.unwrap();
    assert_eq!([plan, name, msisdn], ["iot", "Pump", ""]);
}

#[test]
fn a_shared_msisdn_is_allowed_with_a_warning() {
    let daemon = daemon_with_card(&workdir());
    assert_eq!(daemon.aucd(&format!("subscriber update {IMSI} --msisdn 4912")).stderr, "");
    let second = format!("subscriber add 001010000000002 --k {K} --opc {OPC} --msisdn 4912");
    let added = daemon.aucd(&second);
    assert!(added.succeeded && added.stderr.contains("another subscriber has the MSISDN 4912"));
    daemon
        .workdir
        .write("more.csv", format!("imsi,ki,opc,msisdn\n001010000000003,{K},{OPC},4912\n"));
    let imported = daemon.aucd("subscriber import more.csv --json").json();
    assert_eq!(imported["shared_msisdns"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_range_can_have_one_given_key() {
    let daemon = workdir().serve("");
    let generate = format!("subscriber generate 001010000000000 --count 3 --k {K}");
    daemon.aucd(&generate).fails("--opc");
    daemon.aucd(&format!("{generate} --opc {OPC}")).ok();
    challenge(&mut usim(), &quintets(&daemon).await[0]).unwrap();
    let all = daemon.aucd("subscriber list --json").json();
    assert_eq!(all["subscribers"].as_array().unwrap().len(), 3);
}
