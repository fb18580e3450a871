//! Metrics and probes.

use std::{convert::Infallible, sync::Arc, time::Duration};

use aucd_centre::{Centre, Seats};
use hyper::{Request, Response, StatusCode, header, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

const CONNECTIONS: usize = 64;
/// A connection carries one request, and ends after this long whatever it has done.
const LONGEST_CONNECTION: Duration = Duration::from_secs(10);
const LARGEST_REQUEST: usize = 16 << 10;
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn serve(listener: TcpListener, centre: Arc<Centre>, draining: CancellationToken) {
    let seats = Seats::new("http", CONNECTIONS, centre.metrics());
    loop {
        let (stream, _, seat) = seats.accept(&listener, |_| true).await;
        let (centre, draining) = (centre.clone(), draining.clone());
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(answer(&request, &centre, &draining)))
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(LARGEST_REQUEST)
            .serve_connection(TokioIo::new(stream), service);
        tokio::spawn(async move {
            let _ = tokio::time::timeout(LONGEST_CONNECTION, connection).await;
            drop(seat);
        });
    }
}

fn answer<B>(
    request: &Request<B>,
    centre: &Centre,
    draining: &CancellationToken,
) -> Response<String> {
    let plain = |status, text: &str| (status, "text/plain", format!("{text}\n"));
    let (status, kind, body) = match request.uri().path() {
        "/metrics" => match centre.metrics().encode() {
            Ok(metrics) => (StatusCode::OK, OPEN_METRICS, metrics),
            Err(error) => plain(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        },
        "/livez" => plain(StatusCode::OK, "alive"),
        "/readyz" if draining.is_cancelled() => plain(StatusCode::SERVICE_UNAVAILABLE, "draining"),
        "/readyz" if *centre.readiness().borrow() => plain(StatusCode::OK, "ready"),
        "/readyz" => plain(StatusCode::SERVICE_UNAVAILABLE, "the database is unavailable"),
        _ => plain(StatusCode::NOT_FOUND, "try /metrics, /livez or /readyz"),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(header::CONTENT_TYPE, header::HeaderValue::from_static(kind));
    response
}
