//! HTTP/2 connections: serving one, retiring it, and opening one to a peer.

use std::{
    convert::Infallible,
    error::Error,
    future::pending,
    io,
    pin::pin,
    sync::Arc,
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::{
    Request, Response, Uri,
    body::{Body, Incoming},
    server::conn::http2,
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rand::RngExt;
use tokio::{
    io::AsyncReadExt,
    net::{TcpStream, lookup_host},
    time::{sleep, timeout},
};
use tokio_util::either::Either;

use crate::{
    Accepted, Access, Allowed, Caller, HANDSHAKE_TIMEOUT, MAX_REQUESTS_IN_PROGRESS, Stream,
    non_vectored_stream::NonVectoredStream,
};

/// The length of the client's connection preface (RFC 9113 3.4).
const PREFACE_BYTES: usize = 24;
/// The limit on calls that were cancelled before the daemon looked at them. Exceeding it ends the
/// connection.
const MAX_PENDING_RESETS: usize = 16_384;
/// The limit on requests refused on their headers, in the life of a connection.
const MAX_LOCAL_RESETS: usize = 1 << 17;
/// How long the requests in progress have to finish, once the caller's certificate has expired.
const EXPIRY_GRACE_PERIOD: Duration = Duration::from_secs(5);
/// The time allowed from a request's headers to the end of its body.
const BODY_TIMEOUT: Duration = Duration::from_secs(5);

/// Serves one connection. `answer` gets `None` as the caller for a certificate that has no grant.
pub async fn serve<F, B>(
    access: &Access,
    Accepted { mut stream, caller, .. }: Accepted,
    answer: impl Fn(Option<Arc<Caller>>, Request<Incoming>) -> F,
) where
    F: Future<Output = Response<B>> + Send + 'static,
    B: Body<Data: Send, Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
{
    // hyper would wait for ever for a client that says nothing, or too little.
    let mut preface = vec![0; PREFACE_BYTES];
    let reading = timeout(HANDSHAKE_TIMEOUT, stream.read_exact(&mut preface));
    let Some(Ok(Ok(_))) = access.draining.run_until_cancelled(reading).await else { return };
    let stream = NonVectoredStream { prefix: preface.into(), stream };
    // A certificate with no grant stays just long enough to be told so.
    let expiry =
        caller.as_ref().map_or(Some(SystemTime::now() + HANDSHAKE_TIMEOUT), |it| it.expiry());
    let service =
        service_fn(move |request| answer(caller.clone(), request).map(Ok::<_, Infallible>));
    let mut connection = pin!(server().serve_connection(TokioIo::new(stream), service));
    // The jitter keeps connections that opened together from all ending together.
    let age = access.connection_age.mul_f64(rand::rng().random_range(0.9..=1.0));
    tokio::select! {
        _ = connection.as_mut() => return,
        () = access.draining.cancelled() => {}
        () = sleep(age) => {}
        () = sleep_until_time(expiry) => {}
    }
    // A client takes new calls to a new connection, and finishes its others on this one.
    connection.as_mut().graceful_shutdown();
    tokio::select! {
        _ = connection => {}
        () = sleep_until_time(expiry.map(|expiry| expiry + EXPIRY_GRACE_PERIOD)) => {}
    }
}

/// A connection to the host of an `http` or `https` URI, if its address is allowed. The address
/// that is checked is the one that is called, so a name cannot change in between.
pub async fn connect(access: &Access, uri: &Uri, allowed: &Allowed) -> io::Result<Stream> {
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    let (tls, default_port) = match (uri.scheme_str(), &access.tls) {
        (Some("http"), _) => (None, 80),
        (Some("https"), Some(tls)) => (Some(tls), 443),
        _ => return Err(io::Error::other("expected http, or https with [tls]")),
    };
    let addresses = lookup_host((host, uri.port_u16().unwrap_or(default_port))).await?;
    let addresses: Vec<_> = addresses.filter(|address| allowed.contains(address.ip())).collect();
    if addresses.is_empty() {
        return Err(io::Error::other("it is not in an allowed network"));
    }
    let socket = TcpStream::connect(&addresses[..]).await?;
    socket.set_nodelay(true)?;
    let Some(tls) = tls else { return Ok(Either::Left(socket)) };
    let name = host.to_owned().try_into().map_err(io::Error::other)?;
    Ok(Either::Right(Box::new(tls.connector(&[b"h2"]).connect(name, socket).await?.into())))
}

/// Why a request has no body.
pub enum BodyError {
    TooLarge,
    TooSlow,
    CutShort,
    Refused(aucd_model::Error),
}

/// Receives a request's whole body. Meanwhile the request holds only a permit to wait, so a slow
/// sender cannot use up the permits of complete requests.
pub async fn receive(
    body: Incoming,
    max_bytes: usize,
    caller: &Caller,
) -> Result<Bytes, BodyError> {
    let mut collecting = pin!(Limited::new(body, max_bytes).collect());
    // The body usually came in the same packet as the headers.
    let collected = match collecting.as_mut().now_or_never() {
        Some(collected) => collected,
        None => {
            let _permit = caller.permit_to_wait().map_err(BodyError::Refused)?;
            timeout(BODY_TIMEOUT, collecting).await.map_err(|_| BodyError::TooSlow)?
        }
    };
    match collected {
        Ok(collected) => Ok(collected.to_bytes()),
        Err(error) if error.is::<LengthLimitError>() => Err(BodyError::TooLarge),
        Err(_) => Err(BodyError::CutShort),
    }
}

fn server() -> http2::Builder<TokioExecutor> {
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder
        .timer(TokioTimer::new())
        .auto_date_header(false)
        .keep_alive_interval(Duration::from_secs(30))
        .max_concurrent_streams(MAX_REQUESTS_IN_PROGRESS as u32)
        .max_pending_accept_reset_streams(MAX_PENDING_RESETS)
        // h2 counts a local error when a message arrives for a request that was refused on its
        // headers.
        .max_local_error_reset_streams(Some(MAX_LOCAL_RESETS));
    builder
}

/// Sleeps until a wall-clock time, or for ever. It reads the clock each minute, in case the clock
/// has been set.
async fn sleep_until_time(time: Option<SystemTime>) {
    let Some(time) = time else { return pending().await };
    while let Ok(left) = time.duration_since(SystemTime::now()) {
        sleep(left.min(Duration::from_secs(60))).await;
    }
}
