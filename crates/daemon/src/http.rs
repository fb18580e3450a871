//! Metrics and probes.

use std::{convert::Infallible, sync::Arc, time::Duration};

use aucd_access::{Acceptor, Access, Allowed};
use aucd_centre::Centre;
use hyper::{Request, Response, StatusCode, header, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use prometheus_client::{encoding::text::encode, registry::Registry};
use tokio::net::TcpListener;

const MAX_CONNECTIONS: usize = 64;
/// A connection carries one request, and ends after this long whatever it has done.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REQUEST_BYTES: usize = 16 << 10;
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub struct Probes {
    pub registry: Registry,
    pub access: Arc<Access>,
    pub centre: Arc<Centre>,
}

impl Probes {
    pub async fn serve(self, listener: TcpListener) {
        let acceptor =
            Acceptor::new(listener, "http", Allowed::Any, MAX_CONNECTIONS, &self.access.metrics);
        let probes = Arc::new(self);
        loop {
            let (stream, _, permit) = acceptor.accept().await;
            let probes = probes.clone();
            let service = service_fn(move |request| {
                std::future::ready(Ok::<_, Infallible>(probes.answer(&request)))
            });
            let connection = http1::Builder::new()
                .keep_alive(false)
                .max_buf_size(MAX_REQUEST_BYTES)
                .serve_connection(TokioIo::new(stream), service);
            tokio::spawn(async move {
                let _ = tokio::time::timeout(CONNECTION_TIMEOUT, connection).await;
                drop(permit);
            });
        }
    }

    fn answer<B>(&self, request: &Request<B>) -> Response<String> {
        let plain = |status, text: &str| respond(status, "text/plain", format!("{text}\n"));
        match request.uri().path() {
            "/metrics" => {
                let mut metrics = String::new();
                match encode(&mut metrics, &self.registry) {
                    Ok(()) => respond(StatusCode::OK, OPEN_METRICS, metrics),
                    Err(error) => plain(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
                }
            }
            "/livez" => plain(StatusCode::OK, "alive"),
            "/readyz" if self.access.stopping.is_cancelled() => {
                plain(StatusCode::SERVICE_UNAVAILABLE, "draining")
            }
            "/readyz" if self.centre.monitoring().is_ready() => plain(StatusCode::OK, "ready"),
            "/readyz" => plain(StatusCode::SERVICE_UNAVAILABLE, "the database is unavailable"),
            _ => plain(StatusCode::NOT_FOUND, "try /metrics, /livez or /readyz"),
        }
    }
}

fn respond(status: StatusCode, content_type: &'static str, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, header::HeaderValue::from_static(content_type));
    response
}
