//! Callbacks to AMFs and to the holders of SDM subscriptions.

use std::{
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use aucd_diameter::codec::{avp, command};
use aucd_rig::{Daemon, Postgres};
use serde_json::{Value, json};

use super::with_sbi;
use crate::{
    protocols::diameter::with_diameter,
    support::{card::*, diameter_node::*, network_function::*},
};

/// Each step expects its own callback as the next to come, which shows that none came twice.
async fn move_change_and_bar(one: &Daemon, other: &Daemon, administered: &Daemon) {
    let mut amfs = Producer::willing().await;
    let root = amfs.root.clone();
    let first = Consumer::connect(one).await;
    let second = Consumer::connect(other).await;
    assert_eq!(first.register(IMSI, "000001", &format!("{root}/1")).await.status, 201);
    assert_eq!(second.register(IMSI, "000002", &format!("{root}/2")).await.status, 200);
    let told = amfs.next().await;
    let body = json!({"deregReason": "UE_INITIAL_REGISTRATION", "accessType": "3GPP_ACCESS"});
    assert_eq!((told.path.as_str(), told.body), ("/1", body));
    let purge = json!({"guami": guami("000001"), "purgeFlag": true});
    assert_eq!(first.ask("PATCH", &amf_path(IMSI), purge).await.status, 403);
    assert_eq!(first.get(&amf_path(IMSI)).await.body["guami"], guami("000002"));

    let resource = format!("imsi-{IMSI}/am-data");
    let wish = json!({"nfInstanceId": INSTANCE, "callbackReference": format!("{root}/data"),
        "monitoredResourceUris": [resource], "uniqueSubscription": true});
    for _ in 0..2 {
        second
            .ask("POST", &format!("/nudm-sdm/v2/imsi-{IMSI}/sdm-subscriptions"), wish.clone())
            .await;
    }
    for (command, change) in [
        (format!("subscriber update {IMSI} --msisdn 4912345"), "msisdn-4912345"),
        ("plan update default --uplink 7M".into(), "7 Mbps"),
    ] {
        administered.aucd(&command).ok();
        let item = amfs.next().await.body["notifyItems"][0].take();
        assert!(
            item["resourceId"] == resource && item["changes"].to_string().contains(change),
            "{item}"
        );
    }
    administered.aucd(&format!("subscriber bar {IMSI}")).ok();
    let told = amfs.next().await;
    assert_eq!(
        (told.path.as_str(), &told.body["deregReason"]),
        ("/2", &json!("SUBSCRIPTION_WITHDRAWN"))
    );
    assert_eq!(first.generate(IMSI, Value::Null).await.status, 404);
    let purge = json!({"guami": guami("000002"), "purgeFlag": true});
    assert_eq!(first.ask("PATCH", &amf_path(IMSI), purge).await.status, 204);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_move_a_change_and_a_barring_are_called_back() {
    let daemon = daemon_with_card(&with_sbi(&workdir()));
    move_change_and_bar(&daemon, &daemon, &daemon).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn of_several_replicas_one_calls_back() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let one = daemon_with_card(&with_sbi(&workdir));
    let other = with_sbi(&workdir).serve("");
    move_change_and_bar(&one, &other, &one).await;

    // A change on a replica that has no Nudm is called back too.
    drop(other);
    one.aucd("plan update default --uplink 1M").ok();
    one.aucd(&format!("subscriber delete {IMSI}")).ok();
    move_change_and_bar(&one, &one, &daemon_with_card(&workdir)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pending_cancellation_is_tried_again_and_no_callback_leaves_the_allowed_networks() {
    let tries = AtomicU32::new(0);
    let mut amf = Producer::start(move |_| {
        ([307, 503, 204][tries.fetch_add(1, Ordering::Relaxed) as usize], Value::Null)
    })
    .await;
    let daemon = daemon_with_card(&with_sbi(&workdir()));
    let consumer = Consumer::connect(&daemon).await;
    // This address is not loopback by name, but would reach our own server if it were called.
    let outside = amf.root.replace("127.0.0.1", "0.0.0.0");
    consumer.register(IMSI, "000001", &format!("{outside}/outside")).await;
    consumer.register(IMSI, "000002", &format!("{}/redirects", amf.root)).await;
    daemon.await_log("not in an allowed network");
    consumer.register(IMSI, "000003", &format!("{}/fails", amf.root)).await;
    assert_eq!(amf.next().await.path, "/redirects");
    daemon.aucd(&format!("subscriber delete {IMSI}")).ok();
    assert_eq!([amf.next().await.path, amf.next().await.path], ["/fails", "/fails"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn one_card_moves_between_an_mme_and_an_amf() {
    let daemon = daemon_with_card(&with_diameter(&with_sbi(&workdir())));
    let mut amf = Producer::willing().await;
    let consumer = Consumer::connect(&daemon).await;
    let mut mme = Node::connect(&daemon, "mme");
    let mut card = usim();
    let unused = mme.vectors(IMSI, 5, None);
    for vector in eps_vectors(&unused) {
        challenge_eps(&mut card, vector).unwrap();
        mme.register(IMSI, AT_MME);
        challenge_5g(&mut card, &consumer.generate(IMSI, Value::Null).await).unwrap();
        consumer.register(IMSI, "000001", &amf.root).await;
        assert_eq!(numbers(&mme.serve(command::CANCEL_LOCATION), &[avp::CANCELLATION_TYPE]), [0]);
    }
    assert_eq!(amf.next().await.body["deregReason"], "5GS_TO_EPS_MOBILITY");
    assert_eq!(
        daemon.aucd(&format!("subscriber show {IMSI} --json")).json()["imei"],
        "86650704004053"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_amf_that_has_restarted_is_spared_an_outdated_cancellation() {
    let mut amf = Producer::start(|_| (403, Value::Null)).await;
    let daemon = daemon_with_card(&with_sbi(&workdir()));
    let consumer = Consumer::connect(&daemon).await;
    consumer.register(IMSI, "000001", &amf.root).await;
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    let session = format!("/nudm-uecm/v1/imsi-{IMSI}/registrations/smf-registrations/5");
    assert_eq!(consumer.ask("PUT", &session, json!({"smfInstanceId": INSTANCE})).await.status, 404);
    // A refusal that does not come from the AMF's own knowledge is no delivery.
    amf.next().await;
    amf.next().await;

    daemon.aucd(&format!("subscriber unbar {IMSI}")).ok();
    let restarted =
        json!({"amfInstanceId": INSTANCE, "deregCallbackUri": amf.root, "guami": guami("000001")});
    assert_eq!(consumer.ask("PUT", &amf_path(IMSI), restarted).await.status, 201);
    let store = open_sqlite(&daemon.workdir, "data/aucd.db");
    assert_eq!(store.count("SELECT count(*) FROM withdrawals"), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn pending_cancellations_for_an_amf_that_is_gone_hide_no_others() {
    let mut amf = Producer::willing().await;
    let daemon = daemon_with_card(&with_sbi(&workdir()));
    let contact = json!({"deregCallbackUri": amf.root, "guami": guami("000001")}).to_string();
    let time = aucd_model::Time::now().minus(Duration::from_secs(600)).0;
    let stored = format!(
        "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 1100)
        INSERT INTO withdrawals (imsi, kind, node, contact, time)
        SELECT imsi, 'amf', 'amf' || i, iif(i = 1100, '{contact}', NULL), {time} + i
        FROM n, subscribers"
    );
    open_sqlite(&daemon.workdir, "data/aucd.db").execute(&stored);
    daemon.await_log("a callback failed");
    assert_eq!(amf.next().await.body["deregReason"], "SUBSCRIPTION_WITHDRAWN");
}
