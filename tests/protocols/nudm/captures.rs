//! A real core's requests, and 3GPP's own description of what may be sent.

use std::{collections::HashMap, fs};

use aucd_aka::{Profile, Sqn, Usim};
use aucd_rig::run;
use serde_json::{Value, json};

use super::with_sbi;
use crate::support::{
    card::*,
    files::{published_file, test_file},
    network_function::*,
    scripts::peer_script,
};

/// Replays the captures and checks each answer. Returns every message that the daemon sent, in the
/// form that `validate_openapi.py` reads.
async fn replay_captures() -> Vec<Value> {
    let mut core = Producer::start(|_| (200, json!({"heartBeatTimer": 1}))).await;
    let daemon = daemon_for_captures(&with_sbi(&workdir()).with("AUCD_SBI_NRF", &core.root));
    let readme = fs::read_to_string(test_file("captures/README.md")).unwrap();
    for (id, scheme) in [(1, "profile-a"), (2, "profile-b")] {
        let key =
            readme.split(&format!("network key {id}")).nth(1).unwrap().split('`').nth(1).unwrap();
        daemon.aucd(&format!("home-key add {id} --scheme {scheme} --private-key {key}")).ok();
    }
    daemon
        .aucd("plan add two --slices 1,2-00007b --apn internet --apn ims --apn lab,slice=2-00007b")
        .ok();
    let own =
        "--plan two --msisdn 99900000002 --fixed-addresses internet=10.45.0.7,internet=2001:db8::7";
    daemon.aucd(&format!("subscriber update 001010000000002 {own}")).ok();
    let consumer = Consumer::connect(&daemon).await;
    // The registration that one scenario renews was not captured.
    consumer.register(IMSI, "020040", &core.root).await;

    let mut sent = Vec::new();
    let mut ask = async |method: &str, path: &str, body: Value| {
        let answer = consumer.ask(method, path, body).await;
        sent.push(
            json!({"method": method, "path": path, "status": answer.status, "body": answer.body}),
        );
        answer
    };
    let mut cards = HashMap::new();
    let mut subscriptions = HashMap::new();
    let text = ["nudm-open5gs-2.8", "nudm-minimal"]
        .map(|it| fs::read_to_string(test_file(&format!("captures/{it}.jsonl"))).unwrap());
    for line in text
        .concat()
        .lines()
        .filter(|line| line.contains(r#""from":"A"#) || line.contains(r#""from":"SMF"#))
    {
        // No callback may go to the captured addresses.
        let line = line
            .replace("http://127.0.0.5:7777", &core.root)
            .replace("http://127.0.0.4:7777", &core.root);
        let captured: Value = serde_json::from_str(&line).unwrap();
        let [scenario, from, method, mut path] = ["scenario", "from", "method", "path"]
            .map(|it| captured[it].as_str().unwrap().to_owned());
        if method == "DELETE" && path.contains("sdm-subscriptions") {
            path = subscriptions.remove(&from).unwrap();
        }
        let answer = ask(&method, &path, captured["body"].clone()).await;
        let expected = match captured["status"].as_u64().unwrap() {
            // A wrong AUTS gets a vector (TS 33.102 6.3.5), and a mock may leave its echo out.
            401 => 200,
            204 if method == "PUT" && path.ends_with("access") => 201,
            status => status as u16,
        };
        assert_eq!(answer.status, expected, "{scenario} {method} {path}: {answer:?}");
        if path.ends_with("sdm-subscriptions") {
            subscriptions.insert(from, answer.location.unwrap().replace(&consumer.root, ""));
        } else if let Some(supi) = answer.body["supi"].as_str() {
            let fresh =
                || Usim::new(credentials(CAPTURED_K, CAPTURED_OPC), Profile::default()).unwrap();
            let card = cards.entry(supi.to_owned()).or_insert_with(fresh);
            if scenario == "resync" && captured["body"]["resynchronizationInfo"].is_object() {
                card.jump_to(Sqn::new(0x10_0000).unwrap());
            }
            challenge_5g(card, &answer).unwrap();
        }
    }
    assert!(cards.len() >= 6);

    // The remaining requests are those that the captures lack.
    daemon.aucd("plan update two --five-g-method eap-aka-prime").ok();
    let supi = "imsi-001010000000002";
    let generate = format!("/nudm-ueau/v1/{supi}/security-information/generate-auth-data");
    ask("POST", &generate, json!({"servingNetworkName": NETWORK})).await;
    let session = json!({"smfInstanceId": INSTANCE, "pduSessionId": 1, "singleNssai": {"sst": 1},
        "dnn": "ims", "plmnId": {"mcc": "001", "mnc": "01"}});
    ask("PUT", &format!("/nudm-uecm/v1/{supi}/registrations/smf-registrations/1"), session).await;
    let subscribe = format!("/nudm-sdm/v2/{supi}/sdm-subscriptions");
    ask("POST", &subscribe, json!({"nfInstanceId": INSTANCE})).await;
    for rest in [
        "/nssai",
        "/am-data",
        "/smf-select-data",
        "/ue-context-in-smf-data",
        "?dataset-names=SM,UEC_SMF",
    ] {
        assert_eq!(
            ask("GET", &format!("/nudm-sdm/v2/{supi}{rest}"), Value::Null).await.status,
            200
        );
    }
    ask("GET", &amf_path(IMSI), Value::Null).await;
    let wish = json!({"nfInstanceId": INSTANCE, "callbackReference": format!("{}/data", core.root),
        "monitoredResourceUris": [format!("{supi}/am-data"), format!("{supi}/sm-data")]});
    ask("POST", &subscribe, wish).await;
    daemon.aucd("plan update two --uplink 1M").ok();
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    let mut wanted =
        vec!["NFProfile", "PatchItem", "ModificationNotification", "DeregistrationData"];
    while !wanted.is_empty() {
        let Received { method, path, mut body, .. } = core.next().await;
        let (schema, body) = match method.as_str() {
            "PUT" => ("NFProfile", body),
            "PATCH" => ("PatchItem", body[0].take()),
            _ if path == "/data" => ("ModificationNotification", body),
            _ => ("DeregistrationData", body),
        };
        wanted.retain(|name| *name != schema);
        sent.push(json!({"schema": schema, "body": body}));
    }
    sent
}

#[tokio::test(flavor = "multi_thread")]
async fn every_scenario_replays() {
    replay_captures().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs openapi-schema-validator, and 3GPP's OpenAPI files under SHARED_DIR"]
async fn everything_sent_fits_the_openapi_files() {
    let mut sent = replay_captures().await;
    let workdir = workdir();
    let validate = |sent: &[Value]| {
        run(
            peer_script(&workdir, "validate_openapi").arg(published_file("openapi")),
            json!(sent).to_string(),
        )
    };
    assert_eq!(validate(&sent).ok().trim(), sent.len().to_string());
    sent[0]["body"]["authenticationVector"]["kausf"] = "00".into();
    validate(&sent[..1]).fails("ValidationError");
}
