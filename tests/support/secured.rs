//! A daemon with mutual TLS, and its callers.

use std::fs;

use aucd_rig::{Daemon, Workdir};
use prost_reflect::DescriptorPool;
use rcgen::{CertificateParams, DnType, Issuer, KeyPair};
use time::{Duration, OffsetDateTime};
use tonic::{
    Request, Status,
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity},
};

use crate::support::card::daemon_with_card;

const MME: &str = "\n[[callers]]\nname = 'mme'\nrole = 'serving-node'\nvectors = ['eps', 'five-g']\nnetworks = ['001-01']\n";

/// Starts a daemon with mutual TLS that holds the usual card. Its commands run as the
/// administrator.
pub fn secured(workdir: &Workdir) -> Daemon {
    let settings = workdir.aucd("certs certs --serving-node vlr --read-only viewer").ok();
    workdir.aucd("certs certs --serving-node mme --serving-node unlisted").ok();
    workdir.aucd("certs foreign").ok();
    // The settings are written as if they were appended to a file with no final line end.
    workdir.write("aucd.toml", MME.trim_end().to_owned() + &settings);
    daemon_with_card(
        &workdir
            .with("AUCD_CONFIG", "aucd.toml")
            .with("AUCD_CA", "certs/ca.pem")
            .with("AUCD_CERT", "certs/admin.pem"),
    )
}

pub fn connect(daemon: &Daemon, certificate: Option<&str>) -> Channel {
    let read = |name: &str| fs::read(daemon.workdir.path(name)).unwrap();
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

/// Issues a certificate in the administrator's name from the daemon's CA, which expires after
/// `life`.
pub fn issue_lasting(workdir: &Workdir, name: &str, life: Duration) {
    let mut ca = CertificateParams::default();
    ca.distinguished_name.push(DnType::CommonName, "aucd starter CA");
    let ca_key =
        KeyPair::from_pem(&fs::read_to_string(workdir.path("certs/ca.key")).unwrap()).unwrap();
    let (mut params, key) =
        (CertificateParams::new(["admin".into()]).unwrap(), KeyPair::generate().unwrap());
    params.not_after = OffsetDateTime::now_utc() + life;
    workdir.write(
        &format!("{name}.pem"),
        params.signed_by(&key, &Issuer::new(ca, ca_key)).unwrap().pem(),
    );
    workdir.write(&format!("{name}.key"), key.serialize_pem());
}

/// Calls the RPC at `path` with an empty message.
pub async fn call(channel: &Channel, path: &str) -> Result<(), Status> {
    let mut grpc = tonic::client::Grpc::new(channel.clone());
    grpc.ready().await.map_err(|why| Status::from_error(why.into()))?;
    let codec = tonic_prost::ProstCodec::<(), ()>::default();
    grpc.server_streaming(Request::new(()), path.parse().unwrap(), codec).await.map(drop)
}

/// The path of every RPC that the daemon has, and whether its client sends a stream.
pub fn rpcs() -> Vec<(String, bool)> {
    let mut pool = DescriptorPool::decode(aucd_api::DESCRIPTORS).unwrap();
    pool.decode_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET).unwrap();
    let methods = pool.services().flat_map(|service| service.methods().collect::<Vec<_>>());
    let path = |it: &prost_reflect::MethodDescriptor| {
        format!("/{}/{}", it.parent_service().full_name(), it.name())
    };
    methods.map(|method| (path(&method), method.is_client_streaming())).collect()
}
