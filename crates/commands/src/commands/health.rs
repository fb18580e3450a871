use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::client::Client;

const CHECK_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct Health {
    /// Ask the daemon's HTTP address, which takes no certificate
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    #[command(flatten)]
    client: Client,
}

impl Health {
    pub async fn run(self) -> Result<()> {
        let is_ready = tokio::time::timeout(CHECK_TIMEOUT, self.ask()).await;
        let is_ready = is_ready.ok().context("the daemon does not answer")??;
        ensure!(
            is_ready,
            "the daemon is not ready: its database is unavailable, or it is stopping"
        );
        self.client.format.tell(&json!({ "ready": true }), "ready")
    }

    async fn ask(&self) -> Result<bool> {
        let Some(address) = &self.http else {
            let mut service = HealthClient::new(self.client.connect().await?);
            let answer = service.check(HealthCheckRequest::default()).await?;
            return Ok(answer.get_ref().status() == ServingStatus::Serving);
        };
        let stream = TcpStream::connect(address).await;
        let mut stream = stream.with_context(|| format!("cannot reach aucd at {address}"))?;
        stream.write_all(b"GET /readyz HTTP/1.0\r\n\r\n").await?;
        let mut start = *b"HTTP/1.0 000";
        let is_http = stream.read_exact(&mut start).await.is_ok() && start.starts_with(b"HTTP/");
        ensure!(is_http, "{address} does not speak HTTP");
        Ok(start.ends_with(b" 200"))
    }
}
