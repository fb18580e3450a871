use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;
use tokio::net::TcpListener;

use crate::{client::Client, process};

/// It calls the daemon as the other commands do, so roles and audit records hold. Whoever has the
/// link that it prints acts as this caller, until it stops.
#[derive(Args)]
pub struct Console {
    /// An address on loopback
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8050")]
    listen: SocketAddr,
    #[command(flatten)]
    client: Client,
}

impl Console {
    pub async fn run(self) -> Result<()> {
        let Self { listen, client } = self;
        ensure!(
            listen.ip().is_loopback(),
            "--listen: the console has no TLS, so it listens only on loopback; from another \
             machine, use a tunnel: ssh -L {0}:127.0.0.1:{0} HOST",
            listen.port()
        );
        let endpoint = client.connection.endpoint()?;
        let listener = TcpListener::bind(listen)
            .await
            .with_context(|| format!("cannot listen on {listen}"))?;
        let console = aucd_console::Console::new(&endpoint, listener.local_addr()?);
        let interruption = process::interruption()?;
        let link = console.link();
        client.format.tell(&json!({ "link": link }), &format!("Open {link}"))?;
        tokio::select! {
            served = console.serve(listener) => Ok(served?),
            () = interruption => Ok(()),
        }
    }
}
