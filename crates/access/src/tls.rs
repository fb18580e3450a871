//! Mutual TLS, with certificates that are read again when their files change.

use std::{
    io,
    path::{Path, PathBuf},
    sync::{Arc, PoisonError, RwLock},
    time::{Duration, SystemTime},
};

use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use x509_parser::{
    extensions::GeneralName, oid_registry::OID_NIST_EC_P521, parse_x509_certificate,
    x509::X509Version,
};

const KEY_TYPES: &str = "keys of RSA, P-256, P-384 or Ed25519";
const RELOAD_INTERVAL: Duration = Duration::from_secs(1);

/// The paths of the PEM files.
#[derive(Clone, Debug)]
pub struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub client_ca: PathBuf,
}

/// The contents of the three [`TlsFiles`].
type Pems = [Vec<u8>; 3];

pub(crate) struct Tls {
    files: TlsFiles,
    initial_pems: Pems,
    current: RwLock<Configs>,
}

#[derive(Clone)]
struct Configs {
    acceptor: TlsAcceptor,
    client: ClientConfig,
}

impl Tls {
    pub(crate) fn load(files: TlsFiles) -> Result<Self, String> {
        let initial_pems = files.read()?;
        Ok(Self { current: RwLock::new(files.configs(&initial_pems)?), initial_pems, files })
    }

    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        self.current.read().unwrap_or_else(PoisonError::into_inner).acceptor.clone()
    }

    /// A TLS client that presents the daemon's own certificate, and trusts the CA of its callers.
    pub(crate) fn connector(&self, protocols: &[&[u8]]) -> TlsConnector {
        let mut config = self.current.read().unwrap_or_else(PoisonError::into_inner).client.clone();
        config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
        Arc::new(config).into()
    }

    /// Reloads the files whenever they change. Files that do not fit together, as half-way through
    /// a renewal, leave the old ones in use.
    pub(crate) async fn reload_on_change(&self) {
        let mut last = Ok(self.initial_pems.clone());
        loop {
            tokio::time::sleep(RELOAD_INTERVAL).await;
            let now = self.files.read();
            if now != last {
                match now.clone().and_then(|pems| self.files.configs(&pems)) {
                    Ok(configs) => {
                        *self.current.write().unwrap_or_else(PoisonError::into_inner) = configs;
                        tracing::info!("certificates reloaded");
                    }
                    Err(error) => tracing::warn!(error, "keeping the certificates in use"),
                }
                last = now;
            }
        }
    }
}

impl TlsFiles {
    fn read(&self) -> Result<Pems, String> {
        let read = |path: &Path| std::fs::read(path).map_err(|why| file_error(path, why));
        Ok([read(&self.certificate)?, read(&self.key)?, read(&self.client_ca)?])
    }

    fn configs(&self, [certificate, key, client_ca]: &Pems) -> Result<Configs, String> {
        let certificates =
            |path, pem| match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
                Ok(certificates) if !certificates.is_empty() => Ok(certificates),
                _ => Err(file_error(path, "expected certificates in PEM form")),
            };
        check_certificates(certificate, true).map_err(|why| file_error(&self.certificate, why))?;
        check_certificates(client_ca, false).map_err(|why| file_error(&self.client_ca, why))?;
        let mut roots = RootCertStore::empty();
        for root in certificates(&self.client_ca, client_ca)? {
            roots.add(root).map_err(|why| file_error(&self.client_ca, why))?;
        }
        #[expect(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but is far quicker to build"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.clone().into(), provider.clone())
                .build();
        let key = PrivateKeyDer::from_pem_slice(key);
        let key = key.map_err(|_| file_error(&self.key, "expected a private key in PEM form"))?;
        let chain = certificates(&self.certificate, certificate)?;
        let key_mismatch =
            |why| file_error(&self.key, format!("does not fit the certificate ({why})"));
        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(|why| why.to_string())?
            .with_root_certificates(roots)
            .with_client_auth_cert(chain.clone(), key.clone_key())
            .map_err(key_mismatch)?;
        client.resumption = rustls::client::Resumption::disabled();
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|why| why.to_string())?
            .with_client_cert_verifier(verifier.map_err(|why| file_error(&self.client_ca, why))?)
            .with_single_cert(chain, key)
            .map_err(key_mismatch)?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        // A resumed session would skip the check of the client's certificate.
        config.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(Configs { acceptor: Arc::new(config).into(), client })
    }
}

/// Says in plain words why rustls would refuse the first certificate of a PEM file. A CA's may
/// be of any version.
pub fn check_certificates(pem: &[u8], is_own: bool) -> Result<(), String> {
    let Some(Ok(first)) = CertificateDer::pem_slice_iter(pem).next() else { return Ok(()) };
    let Ok((_, parsed)) = parse_x509_certificate(&first) else { return Ok(()) };
    if is_own && parsed.version() != X509Version::V3 {
        return Err("it is an X.509 version 1 certificate, and version 3 is needed: issue it \
            again with an extension, such as subjectAltName"
            .into());
    }
    let curve = parsed.public_key().algorithm.parameters.as_ref().and_then(|it| it.as_oid().ok());
    let has_others = !is_own && CertificateDer::pem_slice_iter(pem).nth(1).is_some();
    if curve == Some(OID_NIST_EC_P521) && !has_others {
        return Err(format!("its key is on the curve P-521, and aucd takes {KEY_TYPES}"));
    }
    Ok(())
}

/// A failed handshake, with a hint where rustls's own words do not show the cause.
pub(crate) fn explain(error: &io::Error) -> String {
    use rustls::{CertificateError::*, Error::*};
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(InvalidCertificate(UnknownIssuer | Expired | ExpiredContext { .. })) | None => {
            error.to_string()
        }
        Some(InvalidCertificate(_) | NoCertificatesPresented | PeerMisbehaved(_)) => {
            format!("{error}; aucd takes X.509 version 3 certificates, with {KEY_TYPES}")
        }
        Some(_) => error.to_string(),
    }
}

fn file_error(path: &Path, why: impl std::fmt::Display) -> String {
    format!("{}: {why}", path.display())
}

/// The DNS names and the common name in a verified certificate, and when it expires.
pub(crate) fn identity(certificate: &CertificateDer) -> Option<(Vec<String>, SystemTime)> {
    let (_, parsed) = parse_x509_certificate(certificate).ok()?;
    let alternatives = parsed.subject_alternative_name().ok()?;
    let dns_names =
        alternatives.iter().flat_map(|it| &it.value.general_names).filter_map(|name| match name {
            GeneralName::DNSName(name) => Some(*name),
            _ => None,
        });
    let common_names = parsed.subject().iter_common_name().filter_map(|name| name.as_str().ok());
    let expiry = Duration::from_secs(parsed.validity().not_after.timestamp().try_into().ok()?);
    Some((
        dns_names.chain(common_names).map(String::from).collect(),
        SystemTime::UNIX_EPOCH + expiry,
    ))
}
