//! TLS to Postgres, with libpq's meaning of `sslmode` and `sslrootcert`.

use std::{env, fs, sync::Arc};

use aucd_aka::Invalid;
use rustls::{
    ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::url::Parameters;
use crate::{Error, Result};

/// The value of `sslrootcert` that stands for the operating system's roots.
const SYSTEM: &str = "system";

#[derive(Clone)]
pub(in crate::postgres) struct TlsOptions {
    pub(in crate::postgres) mode: SslMode,
    /// With `None`, any certificate is accepted.
    roots: Option<String>,
    checks_name: bool,
    certificate: Option<String>,
    key: Option<String>,
}

impl TlsOptions {
    pub(super) fn new(parameters: &Parameters) -> Result<Self, Invalid> {
        let file = |name, usual| parameters.get(name).map(String::from).or_else(|| in_home(usual));
        let given_roots = file("sslrootcert", "root.crt");
        let trusts_system = given_roots.as_deref() == Some(SYSTEM);
        let usual = if trusts_system { "verify-full" } else { "prefer" };
        let name = parameters.get("sslmode").unwrap_or(usual).to_ascii_lowercase();
        let refuse = |reason| Err(parameters.refuse("sslmode", reason));
        let (mode, roots) = match name.as_str() {
            "verify-full" => (SslMode::Require, given_roots.or(Some(SYSTEM.into()))),
            // Anyone can get a certificate that the system trusts, so the name has to be checked.
            _ if trusts_system => return refuse("with sslrootcert=system, expected verify-full"),
            "verify-ca" if given_roots.is_none() => return refuse("verify-ca needs sslrootcert"),
            "verify-ca" | "require" => (SslMode::Require, given_roots),
            "prefer" | "allow" => (SslMode::Prefer, None),
            "disable" => (SslMode::Disable, None),
            _ => {
                return refuse(
                    "expected disable, allow, prefer, require, verify-ca or verify-full",
                );
            }
        };
        if let Some(list) = in_home("root.crl").filter(|_| roots.is_some()) {
            return Err(Invalid::new(format!("{list} exists, and aucd checks no revocations")));
        }
        let certificate = file("sslcert", "postgresql.crt");
        let key = file("sslkey", "postgresql.key");
        if certificate.is_some() && key.is_none() && mode != SslMode::Disable {
            return Err(parameters.refuse("sslcert", "it needs sslkey"));
        }
        Ok(Self { mode, roots, checks_name: name == "verify-full", certificate, key })
    }

    /// The files are read for each connection, so renewed ones need no restart.
    pub(in crate::postgres) fn connector(&self) -> Result<MakeRustlsConnect> {
        #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds quickly")]
        let provider = Arc::new(crypto::ring::default_provider());
        let verifier = Verifier {
            trusted: self.roots.as_deref().map(trusted).transpose()?,
            checks_name: self.checks_name,
            algorithms: provider.signature_verification_algorithms,
        };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|why| unusable("sslmode", why))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let config = match (&self.certificate, &self.key) {
            (Some(certificate), Some(key)) if self.mode != SslMode::Disable => {
                let key = PrivateKeyDer::from_pem_slice(&read("sslkey", key)?)
                    .map_err(|_| unusable("sslkey", "expected an unencrypted key in PEM form"))?;
                builder
                    .with_client_auth_cert(certificates("sslcert", certificate)?, key)
                    .map_err(|why| unusable("sslcert", why))?
            }
            _ => builder.with_no_client_auth(),
        };
        Ok(MakeRustlsConnect::new(config))
    }
}

/// One of the files that libpq takes unasked, if it is there.
fn in_home(name: &str) -> Option<String> {
    let path = env::home_dir()?.join(".postgresql").join(name);
    path.exists().then(|| path.display().to_string())
}

/// `source` is a path, or the PEM text itself.
fn read(parameter: &str, source: &str) -> Result<Vec<u8>> {
    if source.trim_start().starts_with("-----BEGIN") {
        return Ok(source.into());
    }
    fs::read(source).map_err(|why| unusable(parameter, format!("cannot read {source}: {why}")))
}

fn certificates(parameter: &str, source: &str) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_slice_iter(&read(parameter, source)?).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(unusable(parameter, "expected certificates in PEM form")),
    }
}

fn trusted(source: &str) -> Result<Trusted> {
    let certificates = match source {
        SYSTEM => rustls_native_certs::load_native_certs().certs,
        _ => certificates("sslrootcert", source)?,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates.iter().cloned());
    Ok(Trusted { roots, certificates })
}

fn unusable(parameter: &str, why: impl std::fmt::Display) -> Error {
    Error::unavailable(format!("{parameter}: {why}"))
}

#[derive(Debug)]
struct Trusted {
    roots: RootCertStore,
    certificates: Vec<CertificateDer<'static>>,
}

/// rustls's own verifier cannot leave out the name, or the chain, as the weaker modes do.
#[derive(Debug)]
struct Verifier {
    trusted: Option<Trusted>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let parsed = ParsedCertificate::try_from(leaf).map_err(|_| {
            rustls::Error::General("the server's certificate is not one of X.509 version 3".into())
        })?;
        let Some(Trusted { roots, certificates }) = &self.trusted else {
            return Ok(ServerCertVerified::assertion());
        };
        let algorithms = self.algorithms.all;
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            roots,
            intermediates,
            now,
            algorithms,
        ) {
            // Postgres's manual makes a certificate that is its own root. rustls finds it valid
            // in time, and then objects that it is a CA's.
            Err(rustls::Error::InvalidCertificate(rustls::CertificateError::Other(_)))
                if certificates.contains(leaf) => {}
            outcome => outcome?,
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, leaf, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, leaf, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
