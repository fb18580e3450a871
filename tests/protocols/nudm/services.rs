//! Authentication, registration and data.

use std::sync::Arc;

use aucd_rig::{Daemon, Workdir, wait_for};
use serde_json::{Value, json};
use tokio::task::JoinSet;
use tokio_rustls::rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use super::with_sbi;
use crate::support::{card::*, network_function::*, secured::secured};

on_both_databases!(what_is_stored_for_a_subscriber_is_bounded_and_goes_with_it);

#[tokio::test(flavor = "multi_thread")]
async fn the_plan_chooses_the_method_and_failures_count_towards_the_flag() {
    let daemon = daemon_with_card(&with_sbi(&workdir()).with("AUCD_FRAUD_REPORTS", 2));
    let ausf = Consumer::connect(&daemon).await;
    for (method, name, sqn) in
        [("aka", "5G_AKA", 1 << 30), ("eap-aka-prime", "EAP_AKA_PRIME", 1 << 31)]
    {
        daemon.aucd(&format!("plan update default --five-g-method {method}")).ok();
        let mut card = usim_at(sqn);
        let failure = challenge_5g(&mut card, &ausf.generate(IMSI, Value::Null).await).unwrap_err();
        let answer = ausf.generate(IMSI, failure).await;
        assert_eq!(answer.body["authType"], name);
        challenge_5g(&mut card, &answer).unwrap();
    }
    // free5GC reports one failure under the SUCI, and with no network.
    for subscriber in [format!("imsi-{IMSI}"), "suci-0-001-01-0-0-0-0000000001".into()] {
        let event = json!({"nfInstanceId": INSTANCE, "success": false, "servingNetworkName": ""});
        let answer = ausf
            .ask("POST", &format!("/nudm-ueau/v1/{subscriber}/auth-events"), event.clone())
            .await;
        assert_eq!((answer.status, answer.body), (201, event));
    }
    assert!(daemon.aucd("subscriber list --flagged").ok().contains(IMSI));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_data_fits_the_forms_of_open5gs_free5gc_and_oai() {
    let daemon = daemon_with_card(&with_sbi(&workdir()));
    daemon.aucd("plan add two --uplink 1500k --slices 1,2-00007b --apn internet --apn lab,slice=2-00007b,ip=ipv4,qci=7").ok();
    daemon
        .aucd(&format!(
            "subscriber update {IMSI} --plan two --msisdn 4912345 --fixed-addresses lab=10.45.0.7"
        ))
        .ok();
    let smf = Consumer::connect(&daemon).await;
    let get = async |rest: &str| smf.get(&format!("/nudm-sdm/v2/imsi-{IMSI}{rest}")).await;
    let nssai =
        json!({"defaultSingleNssais": [{"sst": 1}], "singleNssais": [{"sst": 2, "sd": "00007b"}]});
    assert_eq!(get("/nssai").await.body, nssai);
    let rates = json!({"uplink": "1500 Kbps", "downlink": "1 Gbps"});
    let access = json!({"nssai": nssai, "subscribedUeAmbr": rates, "gpsis": ["msisdn-4912345"]});
    let sets = get("?dataset-names=AM%2CSMF_SEL,TRACE").await.body;
    assert_eq!(sets["amData"], access);
    for key in ["2-00007b", "0200007b"] {
        let infos = &sets["smfSelData"]["subscribedSnssaiInfos"][key]["dnnInfos"];
        assert_eq!(*infos, json!([{"dnn": "lab", "defaultDnnIndicator": true}]));
    }
    assert_eq!(smf.get(&format!("/nudm-sdm/v1/{IMSI}/am-data")).await.body, access);

    let session = async |slice: Value, dnn: &str| {
        let slice: String = form_urlencoded::byte_serialize(slice.to_string().as_bytes()).collect();
        get(&format!("/sm-data?single-nssai={slice}&dnn={dnn}")).await
    };
    let lab = session(json!({"sst": 2, "sd": "00007B"}), "LAB").await.body;
    let configuration = &lab[0]["dnnConfigurations"]["LAB"];
    assert_eq!(configuration["5gQosProfile"]["5qi"], 7);
    assert_eq!(configuration["pduSessionTypes"]["allowedSessionTypes"], json!(["IPV4"]));
    assert_eq!(configuration["staticIpAddress"], json!([{"ipv4Addr": "10.45.0.7"}]));
    let no_sd = json!({"sst": 1, "sd": "FFFFFF"});
    assert_eq!(session(no_sd.clone(), "internet").await.body[0]["singleNssai"], no_sd);
    assert_eq!(session(no_sd, "lab").await.status, 404);
}

async fn what_is_stored_for_a_subscriber_is_bounded_and_goes_with_it(workdir: Workdir) {
    let daemon = daemon_with_card(&with_sbi(&workdir));
    let amf = Consumer::connect(&daemon).await;
    let path = format!("/nudm-sdm/v2/imsi-{IMSI}/sdm-subscriptions");
    let mut ids = Vec::new();
    for _ in 0..33 {
        let answer = amf.ask("POST", &path, json!({"nfInstanceId": INSTANCE})).await;
        let id = answer.body["subscriptionId"].as_str().unwrap().to_owned();
        assert_eq!(answer.location.unwrap(), format!("{}{path}/{id}", amf.root));
        ids.push(id);
    }
    let unsubscribe =
        async |id: &str| amf.ask("DELETE", &format!("{path}/{id}"), Value::Null).await.status;
    assert_eq!([unsubscribe(&ids[0]).await, unsubscribe(&ids[1]).await], [404, 204]);
    let long = json!({"nfInstanceId": INSTANCE, "callbackReference": "x".repeat(5000)});
    assert_eq!(amf.ask("POST", &path, long).await.status, 400);

    let session = format!("/nudm-uecm/v1/imsi-{IMSI}/registrations/smf-registrations/5");
    for status in [201, 200] {
        assert_eq!(
            amf.ask("PUT", &session, json!({"smfInstanceId": INSTANCE})).await.status,
            status
        );
    }
    daemon.aucd(&format!("subscriber delete {IMSI}")).ok();
    daemon.aucd(&format!("subscriber add {IMSI} --k {K} --opc {OPC}")).ok();
    assert_eq!([amf.get(&session).await.status, unsubscribe(&ids[2]).await], [404, 404]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_request_gets_a_problem_that_names_the_cause() {
    let daemon = daemon_with_card(&with_sbi(&workdir()));
    daemon.aucd("serve --sbi-listen 0.0.0.0:0").fails("sbi.allow");
    let ausf = Consumer::connect(&daemon).await;
    let path = |who: &str| format!("/nudm-ueau/v1/{who}/security-information/generate-auth-data");
    let good = json!({"servingNetworkName": NETWORK}).to_string();
    let deep = format!(r#"{{"success": true, "x": {}}}"#, "[".repeat(200) + &"]".repeat(200));
    for (method, path, body, status, cause) in [
        ("POST", path(IMSI), "{".into(), 400, "EOF"),
        ("POST", path(IMSI), "{}".into(), 400, "servingNetworkName"),
        ("POST", path(IMSI), good.replace("mnc001", "mnc01"), 400, "padded"),
        ("POST", path(IMSI), " ".repeat(70_000), 413, "64 KiB"),
        ("POST", format!("/nudm-ueau/v1/{IMSI}/auth-events"), deep, 400, "recursion"),
        ("POST", path("suci-0-001-01-0-1-9-00"), good.clone(), 400, "key 9"),
        ("POST", path("imsi-001019999999999"), good.clone(), 404, "unknown"),
        ("GET", path(IMSI), String::new(), 405, "method"),
        ("GET", "/nudm-ee/v1/x".into(), String::new(), 404, "no such resource"),
    ] {
        let answer = ausf.send(method, &path, body).await;
        assert!(
            answer.status == status && answer.body["detail"].as_str().unwrap().contains(cause),
            "{answer:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outage_is_refused_before_authentication_and_waited_out_after_it() {
    let daemon = daemon_with_card(&with_sbi(&workdir()).with("AUCD_LIMITS_DEADLINE_MS", 300));
    let amf = Consumer::connect(&daemon).await;
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    assert_eq!(amf.generate(IMSI, Value::Null).await.status, 504);
    let waiting = amf.clone();
    let registration =
        tokio::spawn(async move { waiting.register(IMSI, "020040", &waiting.root).await });
    while amf.generate(IMSI, Value::Null).await.body["cause"] != "NF_CONGESTION" {
        assert!(!registration.is_finished());
    }
    drop(other);
    assert_eq!(registration.await.unwrap().status, 201);
    wait_for("service", || daemon.aucd("health").succeeded.then_some(()));
    assert_eq!(amf.generate(IMSI, Value::Null).await.status, 200);
}

async fn connect_as(daemon: &Daemon, name: &str) -> Consumer {
    let file = |name: String| daemon.workdir.path(&format!("certs/{name}"));
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(file("ca.pem".into())).unwrap()).unwrap();
    let certificate = CertificateDer::from_pem_file(file(format!("{name}.pem"))).unwrap();
    let key = PrivateKeyDer::from_pem_file(file(format!("{name}.key"))).unwrap();
    #[expect(deprecated, reason = "it is the provider that the daemon has")]
    let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let config =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config =
        config.unwrap().with_root_certificates(roots).with_client_auth_cert(vec![certificate], key);
    let socket = tokio::net::TcpStream::connect(daemon.address("sbi")).await.unwrap();
    let connector = tokio_rustls::TlsConnector::from(Arc::new(config.unwrap()));
    let stream = connector.connect("localhost".try_into().unwrap(), socket).await.unwrap();
    Consumer::on(stream, "https://localhost".into()).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_over_its_rate_waits_alone() {
    let workdir = with_sbi(&workdir()).with("AUCD_SBI_TLS", true);
    let daemon = secured(&workdir.with("AUCD_LIMITS_REQUESTS_PER_SECOND", 2));
    daemon.aucd(&format!("subscriber generate 001010000000010 --count 4 --k {K} --opc {OPC}")).ok();
    let (amf, ausf) = (connect_as(&daemon, "mme").await, connect_as(&daemon, "vlr").await);
    let mut hasty = JoinSet::new();
    for number in 10..14 {
        let (amf, imsi) = (amf.clone(), format!("00101{number:010}"));
        hasty.spawn(async move {
            assert_eq!(amf.register(&imsi, "020040", "https://localhost").await.status, 201);
            let purge = json!({"guami": guami("020040"), "purgeFlag": true});
            assert_eq!(amf.ask("PATCH", &amf_path(&imsi), purge).await.status, 204);
        });
    }
    // Once one subscriber is purged, the AMF has used up its burst of two, and the requests for
    // the other three are waiting for its rate limit.
    hasty.join_next().await.unwrap().unwrap();
    for _ in 0..2 {
        assert_eq!(ausf.generate(IMSI, Value::Null).await.status, 200);
    }
    hasty.join_all().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn with_tls_the_roles_and_networks_are_those_of_grpc() {
    let daemon = secured(&with_sbi(&workdir()).with("AUCD_SBI_TLS", true));
    let connect = async |name: &str| connect_as(&daemon, name).await;
    for (name, status) in [("mme", 200), ("viewer", 403), ("unlisted", 403)] {
        assert_eq!(connect(name).await.generate(IMSI, Value::Null).await.status, status);
    }
    let limited = connect("mme").await;
    let path = format!("/nudm-ueau/v1/imsi-{IMSI}/security-information/generate-auth-data");
    let abroad = json!({"servingNetworkName": NETWORK.replace("mcc001", "mcc262")});
    assert_eq!(limited.ask("POST", &path, abroad).await.status, 403);
    assert_eq!(limited.register(IMSI, "020040", "https://localhost").await.status, 201);
    let purge = json!({"guami": guami("020040"), "purgeFlag": true});
    assert_eq!(connect("vlr").await.ask("PATCH", &amf_path(IMSI), purge).await.status, 403);

    // Giving the same callback does not spare the other node its cancellation.
    let mut amf = Producer::willing().await;
    for name in ["mme", "vlr"] {
        connect(name).await.register(IMSI, "020041", &amf.root).await;
    }
    assert_eq!(amf.next().await.body["deregReason"], "UE_INITIAL_REGISTRATION");
}

#[test]
fn the_bench_checks_its_vectors() {
    let daemon = with_sbi(&workdir()).serve("");
    let bench =
        format!("bench --sbi {} --subscribers 300 --seconds 1 --json", daemon.address("sbi"));
    assert!(daemon.aucd(&bench).json()["quintets_checked"].as_u64().unwrap() > 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn open5gs_is_given_no_more_dnns_for_a_slice_than_it_has_room_for() {
    let daemon = daemon_with_card(&with_sbi(&workdir()));
    let amf = Consumer::connect(&daemon).await;
    daemon.aucd("plan add two --slices 1,1-abcdef --apn a --apn b,slice=1-abcdef").ok();
    for (edit, expected) in [
        ("--apns a,b,c", [("01", 1), ("1", 3)].as_slice()),
        ("--apns a,b,c,d,e", &[("1", 4)]),
        ("--apns a,b --plan two", &[("01", 1), ("1", 1), ("1-abcdef", 1)]),
    ] {
        daemon.aucd(&format!("subscriber update {IMSI} {edit}")).ok();
        let data = amf.get(&format!("/nudm-sdm/v2/imsi-{IMSI}/smf-select-data")).await.body;
        let infos = data["subscribedSnssaiInfos"].as_object().unwrap().iter();
        let counts =
            infos.map(|(key, info)| (key.as_str(), info["dnnInfos"].as_array().unwrap().len()));
        assert_eq!(counts.collect::<Vec<_>>(), expected);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_daemon_that_is_told_to_stop_lets_a_phone_finish_its_registration() {
    let mut daemon = daemon_with_card(&with_sbi(&workdir()));
    let ausf = Consumer::connect(&daemon).await;
    assert_eq!(ausf.generate(IMSI, Value::Null).await.status, 200);
    daemon.process.signal(rustix::process::Signal::TERM);
    while ausf.generate(IMSI, Value::Null).await.status != 504 {}
    let amf = Consumer::connect(&daemon).await;
    assert_eq!(amf.register(IMSI, "020040", &amf.root).await.status, 201);
    assert!(wait_for("the end", || daemon.process.status()).success());
}

#[test]
fn beyond_loopback_callbacks_need_networks_with_tls_too() {
    let workdir = workdir().with("AUCD_SBI_TLS", true);
    workdir.write("aucd.toml", workdir.aucd("certs certs").ok());
    workdir
        .aucd("serve --config aucd.toml --sbi-listen 192.0.2.1:7777")
        .fails("called back only in");
}
