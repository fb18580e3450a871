//! Accepting connections, and finding out who is at the other end.

use std::{
    convert::Infallible,
    io,
    net::SocketAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use aucd_centre::{Metrics, Seat, Seats};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    time::timeout,
};
use tokio_rustls::server::TlsStream;
use tokio_stream::{Stream, StreamExt, wrappers::ReceiverStream};
use tokio_util::{either::Either, sync::CancellationToken};
use tonic::transport::server::Connected;

use crate::{
    Settings, Tls,
    caller::{Callers, Peer},
    tls,
};

const HANDSHAKE: Duration = Duration::from_secs(10);

pub(crate) struct Connection {
    stream: Either<TcpStream, Box<TlsStream<TcpStream>>>,
    peer: Peer,
    _seat: Seat,
}

pub(crate) fn accept(
    listener: TcpListener,
    Settings { tls, grants, connections, requests_per_second, .. }: Settings,
    metrics: &Metrics,
    draining: CancellationToken,
) -> impl Stream<Item = Result<Connection, Infallible>> + use<> {
    let callers = Arc::new(Callers::new(grants, requests_per_second));
    let seats = Seats::new("grpc", connections, metrics);
    let (ready, accepted) = mpsc::channel(1);
    if let Some(tls) = tls.clone() {
        tokio::spawn(async move { tls.follow_files().await });
    }
    tokio::spawn(draining.run_until_cancelled_owned(async move {
        loop {
            let (stream, address, seat) = seats.accept(&listener, |_| true).await;
            let (tls, callers, ready) = (tls.clone(), callers.clone(), ready.clone());
            tokio::spawn(async move {
                match timeout(HANDSHAKE, greet(stream, address, seat, tls.as_deref(), &callers))
                    .await
                {
                    Ok(Ok(connection)) => drop(ready.send(connection).await),
                    Ok(Err(error)) => tracing::info!(%address, %error, "connection refused"),
                    Err(_) => tracing::debug!(%address, "no handshake in time"),
                }
            });
        }
    }));
    ReceiverStream::new(accepted).map(Ok)
}

async fn greet(
    stream: TcpStream,
    address: SocketAddr,
    _seat: Seat,
    tls: Option<&Tls>,
    callers: &Callers,
) -> io::Result<Connection> {
    let (stream, caller) = match tls {
        None => {
            stream.readable().await?;
            (Either::Left(stream), callers.plaintext(address.ip()))
        }
        Some(tls) => {
            let stream = tls.acceptor().accept(stream).await?;
            let leaf = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
            let identity = leaf.and_then(tls::identity);
            let caller =
                identity.as_ref().and_then(|(names, expiry)| callers.certified(names, *expiry));
            if caller.is_none() {
                let names = identity.map(|(names, _)| names).unwrap_or_default();
                tracing::warn!(%address, ?names, "no entry in callers matches this certificate");
            }
            (Either::Right(Box::new(stream)), caller)
        }
    };
    Ok(Connection { stream, peer: Peer(caller.map(Arc::new)), _seat })
}

impl Connected for Connection {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        to: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, to)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        from: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, from)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
