//! Mutual TLS and roles.

use std::fs;

use aucd_api::{authentication_service_client::AuthenticationServiceClient, *};
use aucd_rig::{run, wait_for};
use prost_reflect::DescriptorPool;
use time::Duration;
use tonic::Code;

use crate::support::{card::*, secured::*};

#[tokio::test(flavor = "multi_thread")]
async fn every_rpc_refuses_no_certificate_a_foreign_or_expired_one_and_the_wrong_role() {
    let daemon = secured(&workdir());
    issue_lasting(&daemon.workdir, "expired", -Duration::DAY);
    issue_lasting(&daemon.workdir, "current", Duration::DAY);
    let strangers = [
        connect(&daemon, None),
        connect(&daemon, Some("foreign/admin")),
        connect(&daemon, Some("expired")),
        daemon.channel(),
    ];
    let [admin, vlr, viewer, unlisted] = ["current", "certs/vlr", "certs/viewer", "certs/unlisted"]
        .map(|name| connect(&daemon, Some(name)));

    let released = DescriptorPool::decode(&include_bytes!("../formats/1/api.binpb")[..]).unwrap();
    let mut rpcs = 0;
    for service in DescriptorPool::decode(DESCRIPTORS).unwrap().services() {
        for method in service.methods() {
            let path = format!("/{}/{}", service.full_name(), method.name());
            for stranger in &strangers {
                let status = call(stranger, &path).await.unwrap_err();
                assert!(std::error::Error::source(&status).is_some(), "{path} answered: {status}");
            }
            let serves = ["AuthenticationService", "LocationService", "TemporaryKeyService"]
                .contains(&service.name());
            let reads = !serves
                && ["Get", "List", "Find"].iter().any(|verb| method.name().starts_with(verb));
            for (caller, is_allowed) in
                [(&admin, true), (&vlr, serves), (&viewer, reads), (&unlisted, false)]
            {
                let code =
                    call(caller, &path).await.map_or_else(|status| status.code(), |()| Code::Ok);
                let expected: &[_] = if is_allowed {
                    &[Code::Ok, Code::InvalidArgument]
                } else {
                    &[Code::PermissionDenied]
                };
                assert!(expected.contains(&code), "{path}: {code:?}");
            }
            let old = released.get_service_by_name(service.full_name());
            rpcs +=
                old.map_or(0, |old| old.methods().filter(|it| it.name() == method.name()).count());
        }
    }
    // Every RPC of release 1 was among those that were tried.
    assert_eq!(rpcs, 35);
    for path in [
        "/grpc.health.v1.Health/Check",
        "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    ] {
        assert_refused(call(&unlisted, path).await, Code::PermissionDenied, "callers");
        call(&vlr, path).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_serving_node_cannot_pose_as_another() {
    let daemon = secured(&workdir());
    let vlr = connect(&daemon, Some("certs/vlr"));
    let as_node =
        async |node: &str| ask(&vlr, GetQuintetsRequest { node: node.into(), ..request() }).await;
    for own in ["", "vlr", "vlr/2"] {
        as_node(own).await.unwrap();
    }
    for other in ["mme", "vlr2"] {
        assert_refused(as_node(other).await, Code::PermissionDenied, "may speak only as vlr");
    }
    let mut locations = location_service_client::LocationServiceClient::new(vlr.clone());
    assert_refused(
        locations.watch_node(WatchNodeRequest { node: "mme".into() }).await,
        Code::PermissionDenied,
        "only as",
    );
    assert_eq!(daemon.aucd("node list").ok().lines().count(), 3);
    assert_eq!(daemon.aucd("audit --json").json()["audit_records"][0]["caller"], "admin");
    // Nobody can take a certified caller's name over GSUP.
    assert!(crate::support::gsup_node::Node::connect(&daemon.gsup, "vlr").is_closed());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_is_limited_to_its_vector_kinds_and_networks() {
    let daemon = secured(&workdir());
    let vectors =
        |flags: &str| daemon.aucd(&format!("vectors {IMSI} --cert certs/mme.pem {flags}"));
    vectors("--kind eps --plmn 001-01").ok();
    vectors("--kind five-g --plmn 001-01").ok();
    let before = counter(&daemon, IMSI);
    vectors("--kind eps --plmn 001-001").fails("does not serve this network");
    vectors("--kind five-g --plmn 001-02").fails("does not serve this network");
    vectors("").fails("may not get quintet");
    vectors("--kind triplet").fails("may not get triplet");
    assert_eq!(counter(&daemon, IMSI), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn certificates_are_reloaded_with_no_restart() {
    let daemon = secured(&workdir());
    let mut open = AuthenticationServiceClient::new(connect(&daemon, Some("certs/vlr")));
    open.get_quintets(request()).await.unwrap();
    let with_new = || daemon.aucd("health --ca foreign/ca.pem --cert foreign/admin.pem");
    with_new().fails("certificate");

    daemon.workdir.write("certs/server.pem", "half a file");
    wait_for("the complaint", || daemon.log().contains("server.pem").then_some(()));
    daemon.aucd("health").ok();
    fs::rename(daemon.workdir.path("certs"), daemon.workdir.path("old")).unwrap();
    std::os::unix::fs::symlink("foreign", daemon.workdir.path("certs")).unwrap();
    wait_for("the reload", || with_new().succeeded.then_some(()));
    daemon.aucd("health --cert old/admin.pem").fails("connection");
    open.get_quintets(request()).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_does_not_outlast_its_certificate() {
    let daemon = secured(&workdir());
    issue_lasting(&daemon.workdir, "brief", Duration::seconds(4));
    let channel = connect(&daemon, Some("brief"));
    let mut locations = location_service_client::LocationServiceClient::new(channel.clone());
    let watch = locations.watch_node(WatchNodeRequest { node: "admin".into() }).await;
    let mut events = watch.unwrap().into_inner();
    ask(&channel, request()).await.unwrap();
    // A client connects again, with a renewed certificate, only once its connection has closed.
    events.message().await.unwrap_err();
    wait_for("the close", || (daemon.metric("aucd_connections", "grpc") == 0.0).then_some(()));
    ask(&channel, request()).await.unwrap_err();
    daemon.await_log("expired");
}

#[test]
fn only_administrators_see_an_operators_milenage_constants() {
    let daemon = secured(&workdir());
    let constants =
        [K, OPC, &K.replace('8', "9"), &OPC.replace('3', "4"), &"5".repeat(32)].join(",");
    daemon.aucd(&format!("profile add own --milenage-r 1,2,3,4,5 --milenage-c {constants}")).ok();
    assert_eq!(daemon.aucd("profile show own --json").json()["milenage_c"][0], K);
    let shown = daemon.aucd("profile show own --json --cert certs/viewer.pem").json();
    let fields = ["milenage_r", "milenage_c", "milenage_withheld"].map(|field| &shown[field]);
    assert_eq!(serde_json::json!(fields), serde_json::json!([[], [], true]));
    for listing in ["profile list", "audit"] {
        assert!(
            !daemon.aucd(&format!("{listing} --json --cert certs/viewer.pem")).ok().contains(K)
        );
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_certificate_of_a_kind_that_cannot_be_used_is_named_as_such() {
    let daemon = secured(&workdir());
    let openssl = |arguments: &str, input: &str| {
        run(daemon.workdir.program("openssl").args(arguments.split(' ')), input)
    };
    let new = "req -nodes -subj /CN=admin -newkey ec -pkeyopt ec_paramgen_curve";
    let issue = "x509 -req -CA certs/ca.pem -CAkey certs/ca.key -out";
    daemon.workdir.write("extension", "subjectAltName = DNS:admin");
    let request = openssl(&format!("{new}:P-521 -keyout p521.key"), "").ok();
    openssl(&format!("{issue} p521.pem -extfile extension"), &request).ok();
    let request = openssl(&format!("{new}:P-256 -keyout v1.key"), "").ok();
    openssl(&format!("{issue} v1.pem"), &request).ok();

    for (name, why) in [("p521", "curve P-521"), ("v1", "X.509 version 1")] {
        daemon.aucd(&format!("health --cert {name}.pem")).fails(why);
        let workdir = daemon.workdir.with("AUCD_TLS_CERTIFICATE", format!("{name}.pem"));
        workdir.with("AUCD_TLS_KEY", format!("{name}.key")).aucd("serve").fails(why);
        let hints = || daemon.log().matches("aucd takes X.509 version 3").count();
        let before = hints();
        openssl(&format!("s_client -connect {} -cert {name}.pem -key {name}.key", daemon.grpc), "");
        wait_for("a hint in the log", || (hints() > before).then_some(()));
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_certificate_that_is_renewed_with_its_key_has_a_new_serial_number() {
    let workdir = workdir();
    let serials = [(); 2].map(|()| {
        workdir.aucd("certs certs").ok();
        let read = ["x509", "-noout", "-serial", "-in", "certs/server.pem"];
        let serial = run(workdir.program("openssl").args(read), "").ok();
        fs::remove_file(workdir.path("certs/server.pem")).unwrap();
        serial
    });
    assert_ne!(serials[0], serials[1]);
}
