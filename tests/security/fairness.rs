//! No caller can crowd another out, and connections end in good time.

use std::{fs, process::Stdio, time::Duration};

use aucd_api::{location_service_client::LocationServiceClient, *};
use aucd_gsup::codec::{Message, kind::SEND_AUTH_INFO};
use aucd_rig::{Postgres, Process, run, wait_for};
use futures_util::{future::join_all, stream};
use rustix::process::Signal;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    task::JoinHandle,
};
use tonic::{Code, Request, Status, transport::Channel};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::support::{
    card::*,
    gsup_node::{Node, message},
    ledger::{Ledger, assert_all_served},
    secured::*,
};

/// A call whose message never comes.
fn stall(channel: &Channel, path: &str) -> JoinHandle<Result<(), Status>> {
    let (mut grpc, path) = (tonic::client::Grpc::new(channel.clone()), path.parse().unwrap());
    tokio::spawn(async move {
        grpc.ready().await.unwrap();
        let codec = tonic_prost::ProstCodec::<(), ()>::default();
        grpc.streaming(Request::new(stream::pending()), path, codec).await.map(drop)
    })
}

/// A call with a message of this many bytes, in a field that no RPC has.
async fn call_with(channel: &Channel, path: &str, bytes: usize) -> Result<(), Status> {
    let mut grpc = tonic::client::Grpc::new(channel.clone());
    grpc.ready().await.unwrap();
    let codec = tonic_prost::ProstCodec::<Vec<u8>, ()>::default();
    let answer = grpc.server_streaming(Request::new(vec![0; bytes]), path.parse().unwrap(), codec);
    answer.await?.into_inner().message().await.map(drop)
}

#[tokio::test(flavor = "multi_thread")]
async fn stalled_requests_of_any_rpc_hold_nobody_up_and_are_ended() {
    let daemon =
        secured(&workdir().with("AUCD_LIMITS_QUEUE", 64).with("AUCD_LIMITS_DEADLINE_MS", 30_000));
    let mut stalled = Vec::new();
    for (path, _) in rpcs().into_iter().filter(|(_, is_stream)| !is_stream) {
        let channel = connect(&daemon, Some("certs/admin"));
        stalled.extend((0..40).map(|_| stall(&channel, &path)));
    }
    for path in ["/grpc.health.v1.Health/Check", "/auc.v1.AuthenticationService/GetQuintets"] {
        let channel = connect(&daemon, Some("certs/vlr"));
        stalled.extend((0..1024).map(|_| stall(&channel, path)));
    }
    while !stalled.iter().all(JoinHandle::is_finished) {
        daemon.aucd(&format!("vectors {IMSI} --kind eps --plmn 001-01 --cert certs/mme.pem")).ok();
        daemon.aucd(&format!("subscriber show {IMSI} --cert certs/viewer.pem")).ok();
        daemon.aucd("health").ok();
    }
    for outcome in join_all(stalled).await {
        assert_refused(outcome.unwrap(), Code::DeadlineExceeded, "did not arrive");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_rpc_refuses_a_message_past_its_size() {
    let daemon = workdir().serve("");
    let reflection = ["v1", "v1alpha"].map(|version| {
        (format!("/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo"), true)
    });
    for (path, _) in rpcs().into_iter().chain(reflection) {
        let limit = if path.ends_with("/Import") { 4 << 20 } else { 64 << 10 };
        let outcome = call_with(&daemon.channel(), &path, limit).await;
        // Reflection ends its stream, and gives no reason.
        if !path.contains("reflection") {
            assert_refused(outcome, Code::OutOfRange, &limit.to_string());
        } else {
            assert!(outcome.is_ok(), "the message was read: {outcome:?}");
        }
    }
}

/// Each of these calls reads a table that is locked, so each that reached the database would
/// take a connection from the nodes.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn every_operators_rpc_waits_in_the_operator_queue_and_callers_take_turns() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    let daemon = secured(&workdir.with("AUCD_LIMITS_DEADLINE_MS", 30_000));
    let vlr = connect(&daemon, Some("certs/vlr"));
    ask(&vlr, request()).await.unwrap();
    let lock = lock_table(&postgres, "audit_records").await;
    let viewer = connect(&daemon, Some("certs/viewer"));
    let spawn = |channel: &Channel, path: &str| {
        let (channel, path) = (channel.clone(), path.to_owned());
        tokio::spawn(async move { call(&channel, &path).await.map(|()| std::time::Instant::now()) })
    };
    let first = spawn(&viewer, "/auc.v1.EventService/ListAuditRecords");
    await_lock_waiter(&postgres);
    let lists: Vec<_> = rpcs().into_iter().filter(|(path, _)| path.contains("/List")).collect();
    let calls: Vec<_> =
        lists.iter().cycle().take(700).map(|(path, _)| spawn(&viewer, path)).collect();
    let refused = || calls.iter().filter(|call| call.is_finished()).count();
    wait_for("the share to be full", || (refused() >= 700 - 511).then_some(()));
    let admin = spawn(&connect(&daemon, Some("certs/admin")), "/auc.v1.NodeService/ListNodes");
    for _ in 0..50 {
        ask(&vlr, request()).await.unwrap();
    }
    assert_eq!(refused(), 700 - 511, "a call has bypassed the queue");

    drop(lock);
    first.await.unwrap().unwrap();
    let admins_turn = admin.await.unwrap().unwrap();
    let served: Vec<_> =
        join_all(calls).await.into_iter().filter_map(|it| it.unwrap().ok()).collect();
    assert!(served.iter().filter(|time| **time > admins_turn).count() > 400);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_has_a_share_of_requests_connections_and_watches() {
    let workdir = workdir().with("AUCD_LIMITS_QUEUE", 64).with("AUCD_LIMITS_CONNECTIONS", 8);
    let daemon = secured(&workdir.with("AUCD_LIMITS_DEADLINE_MS", 30_000));
    let vlr = connect(&daemon, Some("certs/vlr"));
    ask(&vlr, request()).await.unwrap();
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    let spawn = |channel: Channel| tokio::spawn(async move { ask(&channel, request()).await });
    let flood: Vec<_> = (0..200).map(|_| spawn(vlr.clone())).collect();
    let refused = || flood.iter().filter(|call| call.is_finished()).count();
    wait_for("the refusals", || (refused() == 200 - 32).then_some(()));
    // A rival's share is half of the 32 requests that the flood has left.
    let admin = connect(&daemon, Some("certs/admin"));
    let rival: Vec<_> = (0..20).map(|_| spawn(admin.clone())).collect();
    let refused = || rival.iter().filter(|call| call.is_finished()).count();
    wait_for("the rival's share to be full", || (refused() >= 20 - 16).then_some(()));
    other.execute("ROLLBACK");
    let answers = join_all(rival).await.into_iter().map(Result::unwrap);
    assert_eq!(answers.filter(Result::is_ok).count(), 16);
    drop(admin);

    let mut watches = Vec::new();
    for number in 0..=256 {
        let watch = WatchNodeRequest { node: format!("vlr/{number}") };
        watches.push(LocationServiceClient::new(vlr.clone()).watch_node(watch).await);
    }
    assert_refused(watches.pop().unwrap(), Code::ResourceExhausted, "too many watches");
    assert!(watches.iter().all(Result::is_ok));

    let more: Vec<_> = (0..8).map(|_| connect(&daemon, Some("certs/vlr"))).collect();
    for channel in &more {
        let _ = ask(channel, request()).await;
    }
    daemon.await_log("it has its share already");
    daemon.aucd("health").ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_burst_of_cancelled_calls_leaves_the_connection_open() {
    let frame = |kind: u8, flags: u8, stream: u32, payload: &[u8]| {
        let length = (payload.len() as u32).to_be_bytes();
        [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
    };
    let (headers, reset, settings, ping, goaway) = (1, 3, 4, 6, 7);
    let path = b"/grpc.health.v1.Health/Check";
    // These are the method POST, the scheme http and the path, in HPACK.
    let fields = [&[0x83, 0x86, 0x04, path.len() as u8], &path[..]].concat();
    let mut burst =
        [&b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..], &frame(settings, 0, 0, &[])].concat();
    for stream in (1..2000).step_by(2) {
        burst.extend(frame(headers, 4, stream, &fields));
        burst.extend(frame(reset, 0, stream, &[0, 0, 0, 8]));
    }
    burst.extend(frame(ping, 0, 0, &[0; 8]));

    let daemon = workdir().serve("");
    let mut socket = tokio::net::TcpStream::connect(&daemon.grpc).await.unwrap();
    socket.write_all(&burst).await.unwrap();
    loop {
        let mut header = [0; 9];
        socket.read_exact(&mut header).await.unwrap();
        assert_ne!(header[3], goaway);
        if header[3] == ping {
            break;
        }
        socket
            .read_exact(&mut vec![0; usize::from(u16::from_be_bytes([header[1], header[2]]))])
            .await
            .unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_connection_is_replaced_and_no_call_or_stream_suffers() {
    let daemon = workdir().with("AUCD_LIMITS_CONNECTION_SECONDS", 1).serve("");
    let ledger = Ledger::provision(&daemon, 10);
    let channel = daemon.channel();
    let mut client = LocationServiceClient::new(channel.clone());
    let watch = client.watch_node(WatchNodeRequest { node: "vlr".into() }).await;
    let mut events = watch.unwrap().into_inner();
    assert_all_served(&ledger.grpc(&daemon, 4, 2.5).await.unwrap());

    let mut home = aucd_serving::Home::new(channel, "vlr", aucd_serving::Kind::Vlr);
    home.vectors(IMSI.parse().unwrap(), 1, None).await.unwrap();
    // The stream keeps the old connection open, and the call has a new one.
    assert_eq!(daemon.metric("aucd_connections", "grpc"), 2.0);
    let update = UpdateLocationRequest { imsi: IMSI.into(), domain: 1, node: "vlr".into() };
    LocationServiceClient::new(daemon.channel()).update_location(update).await.unwrap();
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    assert_eq!(events.message().await.unwrap().unwrap().imsi, IMSI);
}

#[tokio::test(flavor = "multi_thread")]
async fn sighup_drains_and_no_open_watch_holds_the_stop_up() {
    let_children_hang_up();
    let mut daemon = workdir().serve("");
    let watch = HealthClient::new(daemon.channel()).watch(HealthCheckRequest::default()).await;
    let mut states = watch.unwrap().into_inner();
    assert_eq!(states.message().await.unwrap().unwrap().status, 1);
    let mut grpc = tonic::client::Grpc::new(daemon.channel());
    grpc.ready().await.unwrap();
    let path = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo".parse().unwrap();
    let codec = tonic_prost::ProstCodec::<(), ()>::default();
    let _reflection = grpc.streaming(Request::new(stream::pending()), path, codec).await.unwrap();

    assert!(daemon.process.end(Signal::HUP).success());
    assert_eq!(states.message().await.unwrap().unwrap().status, 2);
    assert!(daemon.log().contains("stopped") && !daemon.log().contains("still open"));
}

#[test]
#[cfg(target_os = "linux")]
fn under_nohup_sighup_is_ignored() {
    let workdir = workdir();
    let mut command = workdir.program("nohup");
    command.args([env!("CARGO_BIN_EXE_aucd"), "serve", "--listen", "127.0.0.1:0"]);
    let log = fs::File::create(workdir.path("log")).unwrap();
    let daemon = Process::spawn(command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log));
    let log = || fs::read_to_string(workdir.path("log")).unwrap();
    wait_for("the daemon", || log().contains("ready").then_some(()));
    daemon.signal(Signal::HUP);
    let address = log().split("address=").nth(1).unwrap().lines().next().unwrap().to_owned();
    run(&mut workdir.command(&format!("health --server {address}")), "").ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_that_makes_names_up_leaves_room_for_the_others() {
    let daemon = secured(&workdir().with("AUCD_LIMITS_NODES", 300));
    let flood = |imsi: &str| {
        for connection in 0..4 {
            let mut peer = Node::connect(&daemon.gsup, "proxy");
            for number in 0..100 {
                let source_name = format!("made-up-{connection}-{number}").into();
                peer.ask(Message { source_name, ..message(SEND_AUTH_INFO, imsi) });
            }
        }
        daemon.aucd("node list --json").json()["nodes"].as_array().unwrap().len()
    };
    assert_eq!(flood("001019999999999"), 0);
    assert_eq!(flood(IMSI), 256);
    let full = daemon.workdir.with("AUCD_LIMITS_NODES", 256);
    drop(daemon);
    ask(&connect(&full.serve(""), Some("certs/vlr")), request()).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_stop_sharing_an_ind_once_stale_names_are_deleted() {
    let daemon = daemon_with_card(&workdir());
    let ind = async |node: &str| {
        let request = GetQuintetsRequest { node: node.into(), ..request() };
        sqn_of(&ask(&daemon.channel(), request).await.unwrap().quintets[0]) % 32
    };
    let first = ind("first").await;
    for number in 0..30 {
        ind(&format!("stale-{number}")).await;
    }
    assert_eq!(ind("second").await, first);
    daemon.aucd("node delete stale-7").ok();
    assert_eq!((ind("first").await, ind("second").await), (first, 9));
}

#[test]
fn a_client_that_stops_within_its_preface_loses_its_connection() {
    use std::io::{Read, Write};

    let daemon = workdir().serve("");
    let mut client = std::net::TcpStream::connect(&daemon.grpc).unwrap();
    client.write_all(b"P").unwrap();
    client.set_read_timeout(Some(Duration::from_secs(40))).unwrap();
    assert_eq!(client.read_to_end(&mut Vec::new()).unwrap(), 0);
}
