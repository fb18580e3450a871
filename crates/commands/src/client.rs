//! The connection to a running daemon, and its flags.

use std::{fs, path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use aucd_access::check_certificates;
use clap::Args;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use crate::output::Format;

const DEFAULT_SERVER: &str = "127.0.0.1:50051";

#[derive(Args)]
#[command(next_help_heading = "Connection and output")]
pub struct Client {
    #[command(flatten)]
    pub connection: Connection,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
pub struct Connection {
    /// The daemon, as a URL or HOST:PORT [default: 127.0.0.1:50051]
    #[arg(long, value_name = "URL", env = "AUCD_SERVER", global = true)]
    pub server: Option<String>,
    /// The CA of the daemon's certificate, which turns TLS on
    #[arg(long, value_name = "FILE", env = "AUCD_CA", global = true)]
    ca: Option<PathBuf>,
    /// This caller's certificate
    #[arg(long, value_name = "FILE", env = "AUCD_CERT", global = true)]
    cert: Option<PathBuf>,
    /// Its private key [default: the certificate's name, ending in .key]
    #[arg(long, value_name = "FILE", env = "AUCD_CERT_KEY", global = true)]
    cert_key: Option<PathBuf>,
}

impl Client {
    pub async fn connect(&self) -> Result<Channel> {
        let endpoint = self.connection.endpoint()?;
        endpoint.connect().await.or_else(|error| {
            let cause = anyhow::Error::new(error).root_cause().to_string();
            let url = endpoint.uri().to_string();
            bail!(
                "cannot reach aucd at {}: {cause}. Is `aucd serve` running there?",
                url.trim_end_matches('/')
            )
        })
    }
}

impl Connection {
    pub fn endpoint(&self) -> Result<Endpoint> {
        let server = self.server.as_deref().unwrap_or(DEFAULT_SERVER);
        let tls = self.tls()?;
        let url = match (server.split_once("://"), &tls) {
            (None, None) => format!("http://{server}"),
            (None, Some(_)) => format!("https://{server}"),
            (Some(("http", _)), None) | (Some(("https", _)), Some(_)) => server.into(),
            (Some(("http", _)), Some(_)) => bail!("--server: with --ca it starts with https://"),
            (Some(("https", _)), None) => bail!("--server: https:// needs --ca and --cert"),
            (Some(_), _) => bail!("--server: expected http://HOST:PORT or https://HOST:PORT"),
        };
        let mut endpoint = Endpoint::from_shared(url).context("--server")?;
        if let Some(tls) = tls {
            endpoint = endpoint.tls_config(tls).context("cannot use the certificate files")?;
        }
        Ok(endpoint
            .connect_timeout(Duration::from_secs(5))
            .timeout(Duration::from_secs(60))
            .http2_keep_alive_interval(Duration::from_secs(30)))
    }

    fn tls(&self) -> Result<Option<ClientTlsConfig>> {
        let (ca, certificate) = match (&self.ca, &self.cert, &self.cert_key) {
            (None, None, None) => return Ok(None),
            (Some(ca), Some(certificate), _) => (ca, certificate),
            _ => bail!("TLS needs both --ca and --cert"),
        };
        let key = self.cert_key.clone().unwrap_or_else(|| certificate.with_extension("key"));
        let read = |path: &PathBuf| {
            fs::read(path).with_context(|| format!("cannot read {}", path.display()))
        };
        let checked = |path: &PathBuf, is_own| {
            let pem = read(path)?;
            check_certificates(&pem, is_own).map_err(|why| anyhow!("{}: {why}", path.display()))?;
            anyhow::Ok(pem)
        };
        let tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(checked(ca, false)?))
            .identity(Identity::from_pem(checked(certificate, true)?, read(&key)?));
        Ok(Some(tls))
    }
}
