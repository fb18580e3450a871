//! The location register, and what failure reports do to it.

use aucd_api::{
    authentication_service_client::AuthenticationServiceClient,
    location_service_client::LocationServiceClient, watch_node_response::Event, *,
};
use aucd_gsup::codec::{Bcd, Message, kind::*};
use aucd_rig::{Daemon, Postgres, Workdir};
use serde_json::{Value, json};

use crate::support::{
    card::*,
    gsup_node::{CS, Node, PS, message},
};

on_both_databases!(
    a_move_cancels_the_old_node,
    edits_reach_the_serving_node,
    repeated_failures_flag_and_never_bar,
);

const MOVED: Option<u8> = Some(0);
const WITHDRAWN: Option<u8> = Some(1);

fn shown(daemon: &Daemon) -> Value {
    daemon.aucd(&format!("subscriber show {IMSI} --json")).json()
}

#[track_caller]
fn assert_cancelled(node: &mut Node, domain: Option<u8>, why: Option<u8>) {
    let Message { kind, imsi, domain: of, cancel_type, .. } = node.receive();
    assert_eq!(
        (kind, imsi, of, cancel_type),
        (LOCATION_CANCEL, Bcd::from_digits(IMSI.bytes()), domain, why)
    );
}

async fn a_move_cancels_the_old_node(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    move_between(&daemon, &daemon).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_move_cancels_the_old_node_on_another_replica() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    move_between(&daemon_with_card(&workdir), &workdir.serve("")).await;
}

async fn move_between(one: &Daemon, other: &Daemon) {
    // A node's name of the greatest length makes the longest notification between replicas.
    let longest = "n".repeat(128);
    let (mut old, mut new) =
        (Node::connect(&one.gsup, &longest), Node::connect(&other.gsup, "msc-2"));
    old.register(IMSI, CS);
    old.register(IMSI, PS);
    new.register(IMSI, CS);
    assert_cancelled(&mut old, CS, MOVED);
    // osmo-msc purges after a cancellation, which must not undo the move.
    assert_eq!(old.ask(message(PURGE_MS, IMSI)).kind, result(PURGE_MS));
    let nodes = |it: Value| json!([it["cs_location"]["node"], it["ps_location"]["node"]]);
    assert_eq!(nodes(shown(one)), json!(["msc-2", longest]));

    let mut client = LocationServiceClient::new(one.channel());
    let (imsi, domain, node) = (|| IMSI.into(), Domain::Cs.into(), || "vlr".into());
    let mut events =
        client.watch_node(WatchNodeRequest { node: node() }).await.unwrap().into_inner();
    let update = || UpdateLocationRequest { imsi: imsi(), domain, node: node() };
    client.update_location(update()).await.unwrap();
    assert_cancelled(&mut new, CS, MOVED);
    new.register(IMSI, CS);
    let event = Some(Event::Cancellation(CancelReason::Moved.into()));
    assert_eq!(
        events.message().await.unwrap(),
        Some(WatchNodeResponse { imsi: imsi(), domain, event })
    );

    client.update_location(update()).await.unwrap();
    other.aucd(&format!("subscriber update {IMSI} --msisdn 777")).ok();
    let changed = Event::ChangedData(SubscriberData { msisdn: "777".into(), apns: Vec::new() });
    assert_eq!(events.message().await.unwrap().unwrap().event, Some(changed));
    client
        .purge_location(PurgeLocationRequest { imsi: imsi(), domain, node: node() })
        .await
        .unwrap();
    assert_eq!(nodes(shown(other)), json!([null, longest]));
}

async fn edits_reach_the_serving_node(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir);
    let edit =
        |verb: &str, flags: &str| daemon.aucd(&format!("subscriber {verb} {IMSI} {flags}")).ok();
    let apns = |data: &Message| data.pdp_infos.iter().map(|it| it.apn.clone()).collect::<Vec<_>>();
    let mut sgsn = Node::connect(&daemon.gsup, "sgsn");
    assert_eq!(apns(&sgsn.register(IMSI, PS)), ["*"]);
    edit("update", "--msisdn 12345 --apns internet,ims.example");
    let pushed = sgsn.receive();
    assert_eq!((pushed.kind, pushed.msisdn), (INSERT_DATA, Some(Bcd::from_digits(*b"12345"))));
    assert_eq!(apns(&pushed), ["internet", "ims.example"]);

    let imei = Some(Bcd::from_digits(*b"12345678901234"));
    assert_eq!(sgsn.ask(Message { imei, ..message(CHECK_IMEI, IMSI) }).imei_result, Some(0));
    assert_eq!(shown(&daemon)["imei"], "12345678901234");

    let again = || Message { domain: PS, ..message(UPDATE_LOCATION, IMSI) };
    for (change, cause, back) in [
        (["update", "--ps-allowed false"], 0x07, ["update", "--ps-allowed true"]),
        (["bar", ""], 0x0b, ["unbar", ""]),
        (["delete", ""], 0x0b, ["add", &format!("--k {K} --opc {OPC}")]),
    ] {
        edit(change[0], change[1]);
        assert_cancelled(&mut sgsn, PS, WITHDRAWN);
        assert_eq!(sgsn.ask(again()).cause, Some(cause));
        edit(back[0], back[1]);
        sgsn.register(IMSI, PS);
    }
}

async fn repeated_failures_flag_and_never_bar(workdir: Workdir) {
    drop(daemon_with_card(&workdir));
    for cancels in [false, true] {
        let daemon = workdir
            .with("AUCD_FRAUD_REPORTS", 3)
            .with("AUCD_FRAUD_CANCEL_LOCATION", cancels)
            .serve("");
        let mut msc = Node::connect(&daemon.gsup, "msc");
        msc.register(IMSI, CS);
        let mut client = AuthenticationServiceClient::new(daemon.channel());
        for number in 1..=3 {
            // Earlier reports are still within the window in the second run.
            assert!(shown(&daemon)["flag_time"].is_null() || (cancels && number > 1));
            client
                .report_failure(ReportFailureRequest {
                    imsi: IMSI.into(),
                    cause: 1,
                    ..Default::default()
                })
                .await
                .unwrap();
        }
        assert!(daemon.aucd("subscriber list --flagged").ok().contains(IMSI));
        assert_eq!(daemon.metric("aucd_fraud_flags_total", ""), 1.0);
        assert!(daemon.log().lines().any(|line| line.contains("WARN") && line.contains(IMSI)));
        assert_eq!(shown(&daemon)["cs_location"].is_null(), cancels);
        if cancels {
            assert_cancelled(&mut msc, CS, WITHDRAWN);
        }
        assert_eq!(quintets(&daemon).await.len(), 5);
        daemon.aucd(&format!("subscriber unflag {IMSI}")).ok();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_name_has_a_limited_number_of_nodes_and_of_watchers() {
    let daemon = daemon_with_card(&workdir());
    let channel = daemon.channel();
    let from = async |node: String| ask(&channel, GetQuintetsRequest { node, ..request() }).await;
    for number in 0..128 {
        from(format!("mme/{number}")).await.unwrap();
    }
    assert_refused(from("mme/more".into()).await, tonic::Code::ResourceExhausted, "128 nodes");
    from("other".into()).await.unwrap();

    let mut client = LocationServiceClient::new(daemon.channel());
    let mut watch = async || client.watch_node(WatchNodeRequest { node: "mme".into() }).await;
    let mut open = Vec::new();
    for _ in 0..64 {
        open.push(watch().await.unwrap());
    }
    assert_refused(watch().await, tonic::Code::ResourceExhausted, "64 watchers");
}
