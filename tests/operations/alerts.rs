//! Every alert rule, run by promtool on what a daemon in trouble really shows.

use std::{collections::BTreeSet, fs};

use aucd_api::{authentication_service_client::AuthenticationServiceClient, *};
use aucd_rig::{Daemon, run, wait_for};
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::support::{card::*, ledger::Ledger};

const RULES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/monitoring/alerts.yaml");
/// The labels that a scrape job named aucd gives, and those from the Kubernetes annotations.
const SCRAPED_BY: [&str; 2] =
    [r#"job="aucd""#, r#"job="kubernetes-pods",app_kubernetes_io_name="aucd""#];

/// A test for promtool: an hour in which each counter rises by `pace` times its value in a
/// minute, and each gauge stays as it is.
fn scenario(metrics: &str, up: u8, scraped_by: &str, pace: f64, firing: &[&str]) -> Value {
    let series = |line: &str| {
        let (series, value) = line.rsplit_once(' ').unwrap();
        let (name, labels) = series.trim_end_matches('}').split_once('{').unwrap_or((series, ""));
        let is_counter =
            ["_total", "_bucket", "_sum", "_count"].iter().any(|it| name.ends_with(it));
        let values = match is_counter {
            true => format!("0+{}x60", value.parse::<f64>().unwrap() * pace),
            false => format!("{value}+0x60"),
        };
        json!({ "series": format!(r#"{name}{{instance="a",{scraped_by},{labels}}}"#), "values": values })
    };
    let up = format!("up {up}");
    let lines = metrics.lines().filter(|line| !line.starts_with('#')).chain([up.as_str()]);
    let sample = |name| json!({ "labels": format!(r#"{{alertname="{name}"}}"#), "value": 1 });
    json!({
        "interval": "1m",
        "input_series": lines.map(series).collect::<Value>(),
        "promql_expr_test": [{
            "expr": r#"group by (alertname) (ALERTS{alertstate="firing"})"#,
            "eval_time": "50m",
            "exp_samples": firing.iter().map(sample).collect::<Value>(),
        }],
    })
}

async fn make_trouble(daemon: &Daemon) {
    let mut failure = challenge(&mut usim_at(9000 << 5), &quintets(daemon).await[0]).unwrap_err();
    let channel = daemon.channel();
    let with = |failure: &SyncFailure| GetQuintetsRequest {
        sync_failure: Some(failure.clone()),
        ..request()
    };
    ask(&channel, with(&failure)).await.unwrap();
    failure.auts[0] ^= 0x80;
    ask(&channel, with(&failure)).await.unwrap();
    let report = ReportFailureRequest { imsi: IMSI.into(), cause: 1, ..Default::default() };
    AuthenticationServiceClient::new(channel.clone()).report_failure(report).await.unwrap();

    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("UPDATE subscribers SET sealed = x'00' WHERE counter = 0");
    wait_for("the change to be noticed", || {
        (!daemon.aucd("vectors 001010000000000").succeeded).then_some(())
    });
    daemon.aucd("vectors 001010000000000").fails("altered");
    other.execute("BEGIN IMMEDIATE");
    join_all((0..20).map(|_| ask(&channel, request()))).await;
    daemon.await_readiness(503);
    std::mem::forget(other);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs promtool"]
async fn every_rule_fires_on_its_fault_and_none_on_a_sound_daemon() {
    let workdir = workdir().with("AUCD_LIMITS_QUEUE", 4).with("AUCD_FRAUD_REPORTS", 1);
    Ledger::provision(&workdir.serve(""), 2);
    let daemon = workdir.with("AUCD_LIMITS_DEADLINE_MS", 1000).serve("");
    wait_for("the probe", || (daemon.metric("aucd_database_up", "") == 1.0).then_some(()));
    let sound = daemon.get("/metrics").1;
    make_trouble(&daemon).await;
    // A server of HTTP/1 is no NRF.
    let lost = crate::support::card::workdir()
        .serve(&format!("--sbi-listen 127.0.0.1:0 --nrf http://{}", daemon.http));
    wait_for("a call to fail", || (lost.metric("aucd_calls_total", "failed") > 0.0).then_some(()));
    let [own, other] = [&daemon, &lost].map(|it| it.get("/metrics").1);
    let is_of_calls = |line: &&str| line.starts_with("aucd_calls");
    let lines =
        own.lines().filter(|line| !is_of_calls(line)).chain(other.lines().filter(is_of_calls));
    let troubled = lines.collect::<Vec<_>>().join("\n");

    let rules = fs::read_to_string(RULES).unwrap();
    let mut others: BTreeSet<_> =
        rules.lines().filter_map(|it| it.trim().strip_prefix("- alert: ")).collect();
    assert!(others.remove("AucdDown") && others.len() > 5);
    let others = Vec::from_iter(others);
    let tests = SCRAPED_BY.map(|scraped_by| {
        [
            scenario(&sound, 1, scraped_by, 1.0, &[]),
            scenario(&troubled, 1, scraped_by, 100.0, &others),
            // One replica is down, and then no target is left at all.
            scenario("aucd_database_up 1", 0, scraped_by, 1.0, &["AucdDown"]),
            scenario("", 1, r#"job="other""#, 1.0, &["AucdDown"]),
        ]
    });
    workdir.write(
        "tests.json",
        json!({ "rule_files": [RULES], "tests": tests.as_flattened() }).to_string(),
    );
    run(workdir.program("promtool").args(["test", "rules", "tests.json"]), "").ok();
}
