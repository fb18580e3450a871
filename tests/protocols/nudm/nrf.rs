//! The NRF's life cycle.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use rustix::process::Signal;
use serde_json::{Value, json};

use super::with_sbi;
use crate::support::{card::*, network_function::*};

#[tokio::test(flavor = "multi_thread")]
async fn it_registers_when_it_can_again_after_an_expiry_and_leaves_in_a_drain() {
    let count = AtomicU32::new(0);
    let mut nrf = Producer::start(move |request| {
        match (count.fetch_add(1, Relaxed), request.method.as_str()) {
            (0, _) => (503, Value::Null),
            (3, _) => (404, Value::Null),
            (_, "PUT") => (201, json!({"heartBeatTimer": 1})),
            _ => (204, Value::Null),
        }
    })
    .await;
    let daemon = with_sbi(&workdir()).serve(&format!("--nrf {}", nrf.root));
    let first = nrf.next().await;
    assert_eq!(
        first.body["nfServices"][2]["apiPrefix"],
        format!("http://{}", daemon.address("sbi"))
    );
    assert_eq!(first.path.as_bytes()[26 + 14], b'4', "free5GC wants a UUID of version 4");
    for method in ["PUT", "PATCH", "PATCH", "PUT", "PATCH"] {
        let request = nrf.next().await;
        assert_eq!((request.method.as_str(), &request.path), (method, &first.path));
    }
    daemon.process.signal(Signal::TERM);
    while nrf.next().await.method != "DELETE" {}

    let other = with_sbi(&workdir()).with("AUCD_SBI_ADVERTISE", "udm.example:80");
    let _other = other.serve(&format!("--nrf {}", nrf.root));
    let second = nrf.next().await;
    assert!(second.path != first.path && second.body["fqdn"] == "udm.example");
}

#[tokio::test(flavor = "multi_thread")]
async fn it_gets_tokens_where_the_nrf_asks_for_them() {
    let has_revoked = AtomicBool::new(false);
    let mut core = Producer::start(move |request| match request.method.as_str() {
        "PUT" => (201, json!({"heartBeatTimer": 1, "customInfo": {"oauth2": true}})),
        "PATCH" if !has_revoked.swap(true, Relaxed) => (401, Value::Null),
        _ if request.path == "/oauth2/token" => {
            let scope = request.body.as_str().unwrap().rsplit('=').next();
            (200, json!({"access_token": scope, "token_type": "Bearer", "expires_in": 1000}))
        }
        _ => (204, Value::Null),
    })
    .await;
    let daemon = daemon_with_card(&with_sbi(&workdir()).with("AUCD_SBI_NRF", &core.root));
    for (method, has_token) in
        [("PUT", false), ("POST", false), ("PATCH", true), ("POST", false), ("PUT", true)]
    {
        let request = core.next().await;
        assert_eq!((request.method.as_str(), request.token.is_some()), (method, has_token));
    }
    let mut amf = Producer::willing().await;
    Consumer::connect(&daemon).await.register(IMSI, "000001", &amf.root).await;
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    assert_eq!(amf.next().await.token.unwrap(), "Bearer namf-callback");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_nrf_or_consumer_holds_up_neither_the_service_nor_the_stop() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let nrf = format!("http://{}", silent.local_addr().unwrap());
    let mut daemon = daemon_with_card(&with_sbi(&workdir()).with("AUCD_SBI_NRF", nrf));
    assert_eq!(Consumer::connect(&daemon).await.generate(IMSI, Value::Null).await.status, 200);
    let mut idle = std::net::TcpStream::connect(daemon.address("sbi")).unwrap();
    idle.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").unwrap();
    idle.read_exact(&mut [0; 9]).unwrap();
    assert!(daemon.process.end(Signal::TERM).success() && !daemon.log().contains("still open"));
    let mut frames = Vec::new();
    idle.read_to_end(&mut frames).unwrap();
    assert!(frames.windows(5).any(|header| header == [0, 0, 8, 7, 0]), "no GOAWAY came");
}
