//! Mutual TLS and roles.

use std::fs;

use aucd_api::{authentication_service_client::AuthenticationServiceClient, *};
use aucd_rig::{Daemon, Place, wait_for};
use prost_reflect::DescriptorPool;
use rcgen::{CertificateParams, DnType, Issuer, KeyPair};
use time::{Duration, OffsetDateTime};
use tonic::{
    Code, Request, Status,
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity},
};

use crate::card::*;

const MME: &str = "\n[[callers]]\nname = 'mme'\nrole = 'serving-node'\nvectors = ['eps', 'five-g']\nnetworks = ['001-01']\n";

/// It holds [`IMSI`], and its commands run as the administrator.
fn secured() -> Daemon {
    let place = place();
    let settings = place.aucd("certs certs --serving-node vlr --read-only viewer").ok();
    place.aucd("certs certs --serving-node mme --serving-node unlisted").ok();
    place.aucd("certs foreign").ok();
    place.write("aucd.toml", settings + MME);
    daemon_with_card(
        &place
            .with("AUCD_CONFIG", "aucd.toml")
            .with("AUCD_CA", "certs/ca.pem")
            .with("AUCD_CERT", "certs/admin.pem"),
    )
}

fn connect(daemon: &Daemon, certificate: Option<&str>) -> Channel {
    let read = |name: &str| fs::read(daemon.place.path(name)).unwrap();
    let mut tls =
        ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read("certs/ca.pem")));
    if let Some(name) = certificate {
        tls = tls.identity(Identity::from_pem(
            read(&format!("{name}.pem")),
            read(&format!("{name}.key")),
        ));
    }
    Endpoint::from_shared(format!("https://{}", daemon.grpc))
        .unwrap()
        .tls_config(tls)
        .unwrap()
        .connect_lazy()
}

/// The administrator's name from the right CA, good for this long from now.
fn issue_lasting(place: &Place, name: &str, life: Duration) {
    let mut ca = CertificateParams::default();
    ca.distinguished_name.push(DnType::CommonName, "aucd starter CA");
    let ca_key =
        KeyPair::from_pem(&fs::read_to_string(place.path("certs/ca.key")).unwrap()).unwrap();
    let (mut params, key) =
        (CertificateParams::new(["admin".into()]).unwrap(), KeyPair::generate().unwrap());
    params.not_after = OffsetDateTime::now_utc() + life;
    place.write(
        &format!("{name}.pem"),
        params.signed_by(&key, &Issuer::new(ca, ca_key)).unwrap().pem(),
    );
    place.write(&format!("{name}.key"), key.serialize_pem());
}

/// Sends an empty message.
async fn call(channel: &Channel, path: &str) -> Result<(), Status> {
    let mut grpc = tonic::client::Grpc::new(channel.clone());
    grpc.ready().await.map_err(|why| Status::from_error(why.into()))?;
    let codec = tonic_prost::ProstCodec::<(), ()>::default();
    grpc.server_streaming(Request::new(()), path.parse().unwrap(), codec).await.map(drop)
}

#[tokio::test(flavor = "multi_thread")]
async fn every_rpc_refuses_no_certificate_a_foreign_or_expired_one_and_the_wrong_role() {
    let daemon = secured();
    issue_lasting(&daemon.place, "expired", -Duration::DAY);
    issue_lasting(&daemon.place, "current", Duration::DAY);
    let strangers = [
        connect(&daemon, None),
        connect(&daemon, Some("foreign/admin")),
        connect(&daemon, Some("expired")),
        daemon.channel(),
    ];
    let [admin, vlr, viewer, unlisted] = ["current", "certs/vlr", "certs/viewer", "certs/unlisted"]
        .map(|name| connect(&daemon, Some(name)));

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
            let reads =
                !serves && ["Get", "List"].iter().any(|verb| method.name().starts_with(verb));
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
            rpcs += 1;
        }
    }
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
    let daemon = secured();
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
    // Nor can anyone take a certified caller's name over GSUP.
    assert!(crate::gsup_node::Node::connect(&daemon.gsup, "vlr").is_closed());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_is_limited_to_its_vector_kinds_and_networks() {
    let daemon = secured();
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
    let daemon = secured();
    let mut open = AuthenticationServiceClient::new(connect(&daemon, Some("certs/vlr")));
    open.get_quintets(request()).await.unwrap();
    let with_new = || daemon.aucd("health --ca foreign/ca.pem --cert foreign/admin.pem");
    with_new().fails("certificate");

    daemon.place.write("certs/server.pem", "half a file");
    wait_for("the complaint", || daemon.log().contains("server.pem").then_some(()));
    daemon.aucd("health").ok();
    fs::rename(daemon.place.path("certs"), daemon.place.path("old")).unwrap();
    std::os::unix::fs::symlink("foreign", daemon.place.path("certs")).unwrap();
    wait_for("the reload", || with_new().succeeded.then_some(()));
    daemon.aucd("health --cert old/admin.pem").fails("connection");
    open.get_quintets(request()).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_does_not_outlast_its_certificate() {
    let daemon = secured();
    issue_lasting(&daemon.place, "brief", Duration::seconds(4));
    let channel = connect(&daemon, Some("brief"));
    ask(&channel, request()).await.unwrap();
    tokio::time::sleep(std::time::Duration::from_millis(4100)).await;
    assert_refused(ask(&channel, request()).await, Code::PermissionDenied, "expired");
}
