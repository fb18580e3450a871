//! Accepting connections, finding out who is at the other end, and ending them in good time.

use std::{
    convert::Infallible,
    future::pending,
    io,
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    time::{Duration, SystemTime},
};

use aucd_centre::Seats;
use hyper::{server::conn::http2, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rand::RngExt;
use tokio::{
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tokio_rustls::server::TlsStream;
use tokio_util::{either::Either, sync::CancellationToken, task::TaskTracker};

use crate::{
    Settings,
    caller::{Caller, Callers},
    gate::Gate,
    tls,
};

const HANDSHAKE: Duration = Duration::from_secs(10);
/// Requests in progress on one connection. A client holds further ones back.
const STREAMS: u32 = 1024;
/// Calls that were cancelled before the daemon had looked at them. More end the connection.
const CANCELLED_AT_ONCE: usize = 16_384;
/// For the requests that were in progress when a certificate expired.
const GRACE: Duration = Duration::from_secs(5);

type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

pub(crate) struct Server {
    pub(crate) settings: Settings,
    pub(crate) callers: Callers,
    pub(crate) gate: Gate,
    pub(crate) draining: CancellationToken,
}

impl Server {
    pub(crate) async fn run(self, listener: TcpListener, seats: Seats) {
        let server = Arc::new(self);
        let connections = TaskTracker::new();
        let accept = || seats.accept(&listener, |_| true);
        while let Some((stream, address, seat)) =
            server.draining.run_until_cancelled(accept()).await
        {
            let server = server.clone();
            connections.spawn(async move {
                let greeting = timeout(HANDSHAKE, server.greet(stream, address));
                match server.draining.run_until_cancelled(greeting).await {
                    Some(Ok(Ok((stream, caller)))) => server.converse(stream, caller).await,
                    Some(Ok(Err(error))) => {
                        tracing::info!(%address, error = tls::explain(&error), "connection refused");
                    }
                    Some(Err(_)) => tracing::debug!(%address, "no handshake in time"),
                    None => {}
                }
                drop(seat);
            });
        }
        drop(listener);
        connections.close();
        connections.wait().await;
    }

    async fn greet(
        &self,
        stream: TcpStream,
        address: SocketAddr,
    ) -> io::Result<(Stream, Option<Caller>)> {
        let Some(tls) = &self.settings.tls else {
            stream.readable().await?;
            return Ok((Either::Left(stream), self.callers.plaintext(address.ip())));
        };
        let stream = tls.acceptor().accept(stream).await?;
        let leaf = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let identity = leaf.and_then(tls::identity);
        let caller =
            identity.as_ref().and_then(|(names, expiry)| self.callers.certified(names, *expiry));
        if caller.is_none() {
            let names = identity.map(|(names, _)| names).unwrap_or_default();
            tracing::warn!(%address, ?names, "no entry in callers matches this certificate");
        }
        Ok((Either::Right(Box::new(stream)), caller))
    }

    async fn converse(self: &Arc<Self>, stream: Stream, caller: Option<Caller>) {
        let caller = caller.map(Arc::new);
        let place = caller.as_ref().map(|caller| caller.allowance.connections.try_take());
        if let (Some(caller), Some(None)) = (&caller, &place) {
            tracing::warn!(caller = %caller.name, "connection refused: it has its share already");
            return;
        }
        // A certificate with no grant stays just long enough to be told so.
        let expiry = caller.as_ref().map_or(Some(SystemTime::now() + HANDSHAKE), |it| it.expiry());
        let service = service_fn(|request| {
            let (server, caller) = (self.clone(), caller.clone());
            async move { Ok::<_, Infallible>(server.gate.answer(caller, request).await) }
        });
        let mut connection = pin!(http2_server().serve_connection(TokioIo::new(stream), service));
        // So that the connections of one moment do not all end at one moment.
        let age = self.settings.connection_age.mul_f64(rand::rng().random_range(0.9..=1.0));
        tokio::select! {
            _ = connection.as_mut() => return,
            () = self.draining.cancelled() => {}
            () = sleep(age) => {}
            () = until(expiry) => {}
        }
        // A client takes new calls to a new connection, and finishes its others on this one.
        connection.as_mut().graceful_shutdown();
        tokio::select! {
            _ = connection => {}
            () = until(expiry.map(|expiry| expiry + GRACE)) => {}
        }
    }
}

fn http2_server() -> http2::Builder<TokioExecutor> {
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder
        .timer(TokioTimer::new())
        .auto_date_header(false)
        .keep_alive_interval(Duration::from_secs(30))
        .max_concurrent_streams(STREAMS)
        .max_pending_accept_reset_streams(CANCELLED_AT_ONCE)
        // The message of a request that was refused on its headers counts as such an error.
        .max_local_error_reset_streams(None);
    builder
}

/// It looks at the clock again now and then, in case that has been set.
async fn until(time: Option<SystemTime>) {
    let Some(time) = time else { return pending().await };
    while let Ok(left) = time.duration_since(SystemTime::now()) {
        sleep(left.min(Duration::from_secs(60))).await;
    }
}
