//! Settings, starting and stopping, and what the daemon shows of itself.

use std::{fs, io::Read, net::TcpStream, os::unix::fs::PermissionsExt};

use aucd_api::{authentication_service_client::AuthenticationServiceClient, *};
use aucd_rig::{Workdir, wait_for};
use rustix::process::Signal;
use tonic::Code;

use crate::support::{card::*, ledger::Ledger};

on_both_databases!(
    a_wrong_or_missing_master_key_stops_the_start,
    the_demo_is_refused_beside_other_subscribers,
    sigterm_answers_the_requests_in_progress,
    retention_bounds_a_flood_of_reports,
);

async fn a_wrong_or_missing_master_key_stops_the_start(workdir: Workdir) {
    drop(daemon_with_card(&workdir));
    workdir.write("other.key", "ab".repeat(32));
    workdir.aucd("serve --master-key other.key").fails("wrong master key");
    workdir.aucd("serve --master-key none.key").fails("none.key is missing");
    assert!(!workdir.path("none.key").exists());
}

async fn the_demo_is_refused_beside_other_subscribers(workdir: Workdir) {
    drop(workdir.serve("--demo"));
    let daemon = workdir.serve("--demo");
    assert_eq!(daemon.aucd("subscriber list").ok().lines().count(), 4);
    // A real card under one of the demo's IMSIs is another subscriber too.
    daemon.aucd(&format!("subscriber update {IMSI} --k {K} --opc {OPC}")).ok();
    drop(daemon);
    workdir.aucd("serve --demo").fails("refused on a database that holds others");
}

async fn sigterm_answers_the_requests_in_progress(workdir: Workdir) {
    let mut daemon = workdir.serve("");
    let ledger = Ledger::provision(&daemon, 100);
    let loads = [ledger.grpc(&daemon, 32, 60.0), ledger.gsup(&daemon, 32, 60.0)];
    ledger.await_more(2000);
    assert!(daemon.process.end(Signal::TERM).success());
    for load in loads {
        load.await.unwrap();
    }
    assert!(!daemon.log().contains("still open"));
    // Had any request been committed and not answered, the counters would be ahead.
    let listed = workdir.serve("").aucd("subscriber list --json").json();
    let seqs = listed["subscribers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["sqn_he"].as_u64().unwrap() >> 5);
    assert_eq!(seqs.sum::<u64>(), ledger.len() as u64);
}

async fn retention_bounds_a_flood_of_reports(workdir: Workdir) {
    let daemon = daemon_with_card(&workdir.with("AUCD_RETENTION_EVENTS", 10));
    let mut client = AuthenticationServiceClient::new(daemon.channel());
    let mut newest = 0;
    for _ in 0..50 {
        let report = ReportFailureRequest { imsi: IMSI.into(), cause: 1, ..Default::default() };
        newest = client.report_failure(report).await.unwrap().into_inner().id;
    }
    let kept = wait_for("pruning", || {
        let kept = daemon.aucd("failures --json").json()["failure_reports"].take();
        (kept.as_array().unwrap().len() == 10).then_some(kept)
    });
    assert_eq!(kept[0]["id"], newest);
}

#[test]
fn every_mistake_in_the_settings_is_named_in_one_run() {
    let workdir = workdir().with("AUCD_LISTN", "x").with("AUCD_LOG_FORMAT", "xml");
    let file = "databse = 'postgres://u:hunter2@h/d'\n[limits]\nqueue = 0\nnodes = 'many'\n\
        [gsup]\nlisten = '0.0.0.0:4222'\n[[callers]]\nname = 'a'\nrole = 'boss'\ncolour = 1\n";
    workdir.write("aucd.toml", file);
    let said = workdir.aucd("serve --config aucd.toml --listen 50051").fails("have problems");
    for key in [
        "databse",
        "AUCD_LISTN",
        "log.format",
        "limits.queue",
        "limits.nodes",
        "gsup.allow",
        "role",
        "colour",
        "  listen",
    ] {
        assert!(said.contains(&format!("{key}: ")), "{key} in {said}");
    }
    assert!(!said.contains("hunter2") && !workdir.path("data").exists());

    workdir.write("broken.toml", "\n\ndatabase = postgres://u:hunter2@h/d\n");
    assert!(!workdir.aucd("serve --config broken.toml").fails("line 3").contains("hunter2"));
    workdir.aucd("serve --config absent.toml").fails("cannot read absent.toml");
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let workdir = workdir();
    workdir
        .write("aucd.toml", "\u{feff}database = 'sqlite://file.db'\r\nmaster_key = 'file.key'\r\n");
    let with_variable = workdir.with("AUCD_DATABASE", "sqlite://variable.db");
    let exists = || ["flag.db", "variable.db", "file.db"].map(|name| workdir.path(name).exists());
    with_variable.serve("--config aucd.toml --database sqlite://flag.db");
    assert_eq!(exists(), [true, false, false]);
    with_variable.serve("--config aucd.toml");
    assert_eq!(exists(), [true, true, false]);
    workdir
        .with("AUCD_CONFIG", "aucd.toml")
        .with("AUCD_PORT_50051_TCP", "from Kubernetes")
        .serve("");
    assert_eq!(exists(), [true; 3]);
}

#[test]
fn the_variables_of_a_kubernetes_service_are_no_settings() {
    let workdir = workdir()
        .with("AUCD_DB_SERVICE_HOST", "192.0.2.1")
        .with("AUCD_DB_SERVICE_PORT_POSTGRES", 5432)
        .with("AUCD_DB_PORT", "tcp://192.0.2.1:5432")
        .with("AUCD_DB_PORT_5432_TCP_PROTO", "tcp");
    workdir.serve("").aucd("health").ok();
    workdir.with("AUCD_GSUP_PORT", 4222).aucd("serve").fails("AUCD_GSUP_PORT: this variable is no");
}

#[test]
fn a_wrong_number_of_threads_is_named() {
    for threads in ["0", "two", "1025"] {
        let workdir = workdir().with("TOKIO_WORKER_THREADS", threads);
        workdir.aucd("serve --listen 127.0.0.1:0").fails("must be a number from 1 to 1024");
    }
    workdir().with("TOKIO_WORKER_THREADS", 3).serve("").aucd("health").ok();
}

#[test]
fn the_shipped_settings_are_valid() {
    for name in ["default", "production"] {
        let file = format!("{}/../../config/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let mut command =
            workdir().command("keys list --database sqlite://absent/aucd.db --config");
        aucd_rig::run(command.current_dir(env!("CARGO_TARGET_TMPDIR")).arg(file), "")
            .fails("cannot open sqlite://absent");
    }
}

#[test]
fn plaintext_beyond_loopback_needs_saying_so() {
    // No machine has this address, so the second attempt gets as far as binding and no further.
    let serve = "serve --listen 192.0.2.1:50051";
    workdir().aucd(serve).fails("beyond loopback, gRPC needs [tls]");
    workdir().with("AUCD_ALLOW_PLAINTEXT", true).aucd(serve).fails("cannot listen on 192.0.2.1");
}

#[test]
fn one_daemon_owns_a_sqlite_file_and_keeps_it_private() {
    let workdir = workdir();
    let daemon = daemon_with_card(&workdir);
    workdir.aucd("serve --listen 127.0.0.1:0").fails("in use by another aucd");
    let files: Vec<_> = fs::read_dir(workdir.path("data")).unwrap().map(Result::unwrap).collect();
    assert!(files.len() >= 4);
    for file in files {
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file:?}");
    }
    if cfg!(target_os = "linux") {
        let limits = fs::read_to_string(format!("/proc/{}/limits", daemon.process.id())).unwrap();
        let core = limits.lines().find_map(|line| line.strip_prefix("Max core file size")).unwrap();
        assert_eq!(core.split_whitespace().collect::<Vec<_>>(), ["0", "0", "bytes"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn metrics_count_requests_and_name_no_subscriber() {
    let daemon = daemon_with_card(&workdir());
    quintets(&daemon).await;
    daemon.aucd("vectors 001019999999999").fails("unknown");
    let requests = |status| {
        daemon.metric("aucd_requests_total", &format!(r#"kind="GetQuintets",status="{status}""#))
    };
    assert_eq!((requests("ok"), requests("not_found")), (1.0, 1.0));
    assert_eq!(daemon.metric("aucd_request_duration_seconds_count", "GetQuintets"), 2.0);
    assert_eq!(daemon.metric("aucd_batch_size_sum", "vectors"), 2.0);
    assert!(!daemon.get("/metrics").1.contains("00101"));
    assert_eq!(["/livez", "/readyz", "/"].map(|path| daemon.get(path).0), [200, 200, 404]);
    assert_eq!(
        daemon.aucd("health").ok(),
        daemon.aucd(&format!("health --http {}", daemon.http)).ok()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_past_its_rate_or_the_connection_limit_is_refused() {
    let workdir =
        workdir().with("AUCD_LIMITS_REQUESTS_PER_SECOND", 3).with("AUCD_LIMITS_CONNECTIONS", 2);
    let daemon = workdir.serve("--demo");
    let channel = daemon.channel();
    let answers = futures_util::future::join_all((0..100).map(|_| ask(&channel, request()))).await;
    assert!(answers.iter().filter(|it| it.is_ok()).count() >= 3);
    assert_refused(
        answers.into_iter().find(Result::is_err).unwrap(),
        Code::ResourceExhausted,
        "rate limit",
    );

    let _second = TcpStream::connect(&daemon.grpc).unwrap();
    assert_eq!(TcpStream::connect(&daemon.grpc).unwrap().read(&mut [0]).unwrap(), 0);
    assert_eq!(daemon.metric("aucd_connections", "grpc"), 2.0);
}
