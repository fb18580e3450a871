//! `aucd serve`: runs the daemon until a signal comes.

use std::{net::SocketAddr, pin::pin};

use anyhow::Result;
use aucd_daemon::{DEMO_IMSIS, Daemon, start_logging};
use clap::Args;

use crate::{output::say, process, store_args::StoreArgs};

#[derive(Args)]
pub struct Serve {
    /// The address of gRPC [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The address of GSUP, for osmo-msc and osmo-sgsn [default: off]
    #[arg(long, value_name = "ADDR")]
    gsup_listen: Option<String>,
    /// The address of Diameter, for MMEs, CSCFs and AAA servers [default: off]
    #[arg(long, value_name = "ADDR")]
    diameter_listen: Option<String>,
    /// The address of Nudm, for a 5G core [default: off]
    #[arg(long, value_name = "ADDR")]
    sbi_listen: Option<String>,
    /// The NRF with which Nudm registers [default: none]
    #[arg(long, value_name = "URL")]
    nrf: Option<String>,
    /// The socket file from which hostapd gets vectors [default: off]
    #[arg(long, value_name = "PATH")]
    hostapd_socket: Option<String>,
    /// The address of metrics and probes [default: off]
    #[arg(long, value_name = "ADDR")]
    http_listen: Option<String>,
    /// Add test subscribers with published keys. Refused on a database that holds others
    #[arg(long)]
    demo: bool,
    #[command(flatten)]
    store: StoreArgs,
}

impl Serve {
    pub async fn run(self, version: &'static str) -> Result<()> {
        let settings = self.store.settings(&[
            ("listen", self.listen.as_deref()),
            ("gsup.listen", self.gsup_listen.as_deref()),
            ("diameter.listen", self.diameter_listen.as_deref()),
            ("sbi.listen", self.sbi_listen.as_deref()),
            ("sbi.nrf", self.nrf.as_deref()),
            ("hostapd.socket", self.hostapd_socket.as_deref()),
            ("http.listen", self.http_listen.as_deref()),
        ])?;
        start_logging(settings.log);
        process::prepare_to_serve()?;
        let mut interruption = pin!(process::interruption()?);
        let mut daemon = tokio::select! {
            daemon = Daemon::start(settings, self.demo, version) => daemon?,
            () = &mut interruption => return Ok(()),
        };
        tracing::info!(version, "ready");
        if self.demo {
            print_demo_hints(daemon.address, daemon.has_tls())?;
        }
        tokio::select! {
            () = interruption => daemon.drain().await,
            error = daemon.failure() => return Err(error),
        }
        Ok(())
    }
}

fn print_demo_hints(address: SocketAddr, has_tls: bool) -> Result<()> {
    let [first, .., last] = DEMO_IMSIS;
    let security = match has_tls {
        true => "-cacert certs/ca.pem -cert certs/admin.pem -key certs/admin.key",
        false => "-plaintext",
    };
    let address = match address.ip().is_unspecified() {
        true => format!("localhost:{}", address.port()),
        false => address.to_string(),
    };
    say!("The demo's subscribers are {first} to {last}. Try:");
    say!(
        r#"  grpcurl {security} -d '{{"imsi":"{first}","domain":"DOMAIN_CS"}}' {address} auc.v1.AuthenticationService/GetQuintets"#
    );
    let identity = if has_tls { " --ca certs/ca.pem --cert certs/admin.pem" } else { "" };
    say!("For the web console:");
    say!("  aucd console --server {address}{identity}");
    Ok(())
}
