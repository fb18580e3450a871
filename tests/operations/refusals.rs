//! The requests that a daemon has turned away.

use aucd_api::{event_service_client::EventServiceClient, *};
use serde_json::json;

use crate::support::{card::*, ledger::Ledger};

#[tokio::test(flavor = "multi_thread")]
async fn refusals_are_counted_by_imsi_node_protocol_and_reason_and_the_oldest_go() {
    let daemon = workdir().serve("");
    let ledger = Ledger::provision(&daemon, 1);
    daemon.aucd("subscriber bar 001010000000000").ok();
    let refused = ledger.gsup(&daemon, 1, 0.2).await.unwrap().unserved["cause 0x0b"];
    let channel = daemon.channel();
    ask(&channel, request()).await.unwrap_err();

    let listed = daemon.aucd("failures --json").json();
    let fields = |index: usize| {
        ["imsi", "node", "protocol", "reason", "count"].map(|name| &listed["refusals"][index][name])
    };
    assert_eq!(json!(fields(0)), json!([IMSI, "127.0.0.1", "grpc", "unknown", 1]));
    assert_eq!(json!(fields(1)), json!(["001010000000000", "load", "gsup", "barred", refused]));
    let said = daemon.aucd(&format!("failures {IMSI}")).ok();
    assert!(said.contains("unknown") && !said.contains("barred"), "{said}");

    for index in 0..1000 {
        ask(&channel, GetQuintetsRequest { imsi: format!("00102{index:010}"), ..request() })
            .await
            .unwrap_err();
    }
    let all = EventServiceClient::new(channel).list_refusals(ListRefusalsRequest::default()).await;
    let all = all.unwrap().into_inner().refusals;
    assert!(all.len() == 1000 && all.iter().all(|it| it.imsi.starts_with("00102")));
}
