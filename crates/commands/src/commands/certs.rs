use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use aucd_access::Role;
use aucd_store::PrivateFile;
use clap::{Args, value_parser};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose,
    ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth},
    IsCa, Issuer, KeyPair, KeyUsagePurpose,
};
use serde_json::Value;
use time::{Duration, OffsetDateTime};

use crate::output::{remark, say};

const CA_NAME: &str = "aucd starter CA";
const CA_DAYS: u16 = 3650;

/// It prints the settings that go with them. Files that exist are kept, so running it again adds
/// clients, and renews the certificates that you have deleted.
#[derive(Args)]
pub struct Certs {
    folder: PathBuf,
    /// A name or IP address of the server, besides localhost. It can be repeated
    #[arg(long, value_name = "NAME")]
    host: Vec<String>,
    /// A client that may do everything. It can be repeated
    #[arg(long, value_name = "NAME", default_value = "admin")]
    administrator: Vec<String>,
    /// A client that gets vectors. It can be repeated
    #[arg(long, value_name = "NAME")]
    serving_node: Vec<String>,
    /// A client that only looks. It can be repeated
    #[arg(long, value_name = "NAME")]
    read_only: Vec<String>,
    /// How long the server's and the clients' certificates last
    #[arg(long, value_name = "N", default_value_t = 730)]
    #[arg(value_parser = value_parser!(u16).range(1..=i64::from(CA_DAYS)))]
    days: u16,
}

impl Certs {
    pub fn run(self) -> Result<()> {
        let clients = self.clients()?;
        let hosts = ["localhost", "127.0.0.1", "::1"].map(String::from);
        let server = CertificateParams::new([&hosts[..], &self.host].concat()).context("--host")?;
        // In Diameter either end may connect, and in 5G the daemon calls its nodes back.
        self.issue("server", server, &[ServerAuth, ClientAuth])?;
        for (name, role) in &clients {
            let client = CertificateParams::new([name.to_string()])?;
            let is_node = *role == Role::ServingNode;
            self.issue(
                name,
                client,
                if is_node { &[ServerAuth, ClientAuth] } else { &[ClientAuth] },
            )?;
        }

        // A string in JSON is one in TOML too.
        let quoted = |file| Value::from(self.folder.join(file).to_string_lossy());
        // The first line break is for a settings file that does not end in one.
        say!("\n[tls]\ncertificate = {}", quoted("server.pem"));
        say!("key = {}\nclient_ca = {}", quoted("server.key"), quoted("ca.pem"));
        for (name, role) in clients {
            say!("\n[[callers]]\nname = \"{name}\"\nrole = \"{role}\"");
        }
        Ok(())
    }

    fn clients(&self) -> Result<Vec<(&str, Role)>> {
        let mut clients = Vec::new();
        for (names, role) in [
            (&self.administrator, Role::Administrator),
            (&self.serving_node, Role::ServingNode),
            (&self.read_only, Role::ReadOnly),
        ] {
            for name in names {
                let is_plain = name.len() <= 63
                    && name.starts_with(|c: char| c.is_ascii_alphabetic())
                    && name.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c));
                ensure!(
                    is_plain,
                    "--{role}: expected a letter, then up to 62 letters, digits, dots and hyphens"
                );
                let mut taken = clients.iter().map(|(name, _)| *name).chain(["ca", "server"]);
                ensure!(
                    !taken.any(|it| it.eq_ignore_ascii_case(name)),
                    "--{role}: {name} is taken"
                );
                clients.push((name.as_str(), role));
            }
        }
        Ok(clients)
    }

    fn authority(&self) -> Result<Issuer<'static, KeyPair>> {
        let (certificate, key_file) = self.files("ca");
        let mut params = describe(CertificateParams::default(), CA_NAME, CA_DAYS);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        if !certificate.exists() {
            let key = key_at(&key_file)?;
            write(&certificate, &params.self_signed(&key)?.pem())?;
        }
        Ok(Issuer::new(params, read_key(&key_file)?))
    }

    fn issue(
        &self,
        name: &str,
        params: CertificateParams,
        purposes: &[ExtendedKeyUsagePurpose],
    ) -> Result<()> {
        let (certificate, key_file) = self.files(name);
        if certificate.exists() {
            remark(&format!("kept {}", certificate.display()));
            return Ok(());
        }
        let (issuer, mut params) = (self.authority()?, describe(params, name, self.days));
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = purposes.to_vec();
        params.use_authority_key_identifier_extension = true;
        write(&certificate, &params.signed_by(&key_at(&key_file)?, &issuer)?.pem())
    }

    fn files(&self, name: &str) -> (PathBuf, PathBuf) {
        (self.folder.join(format!("{name}.pem")), self.folder.join(format!("{name}.key")))
    }
}

fn describe(mut params: CertificateParams, name: &str, days: u16) -> CertificateParams {
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    // rcgen derives a serial number from the key, so a renewal would repeat it (RFC 5280 4.1.2.2).
    params.serial_number = Some(rand::random::<[u8; 16]>().to_vec().into());
    // The certificate is backdated, for a peer whose clock is slow.
    params.not_before = OffsetDateTime::now_utc() - Duration::HOUR;
    params.not_after = OffsetDateTime::now_utc() + Duration::days(days.into());
    params
}

/// The key in the file, which is made if there is none.
fn key_at(path: &Path) -> Result<KeyPair> {
    if !path.exists() {
        write(path, &KeyPair::generate()?.serialize_pem())?;
    }
    read_key(path)
}

fn read_key(path: &Path) -> Result<KeyPair> {
    let read = || Ok::<_, anyhow::Error>(KeyPair::from_pem(&fs::read_to_string(path)?)?);
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn write(path: &Path, pem: &str) -> Result<()> {
    let written = PrivateFile::create(path).and_then(|file| {
        file.file().write_all(pem.as_bytes())?;
        file.finish()
    });
    written.with_context(|| format!("cannot write {}", path.display()))?;
    remark(&format!("wrote {}", path.display()));
    Ok(())
}
