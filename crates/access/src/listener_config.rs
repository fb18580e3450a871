//! A front end's listener: from a new connection to the caller at its other end.

use std::{io, net::SocketAddr, sync::Arc};

use tokio::{
    net::{TcpListener, TcpStream},
    time::timeout,
};
use tokio_rustls::TlsStream;
use tokio_util::{either::Either, task::TaskTracker};

use crate::{
    Acceptor, Access, Allowed, Caller, HANDSHAKE_TIMEOUT, acceptor::ConnectionPermit, tls,
};

pub type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// How a listener decides the role of whoever connects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    /// The caller has the role in the grant for its certificate.
    Certificate,
    ServingNode,
    Administrator,
}

#[derive(Clone, Debug)]
pub struct ListenerConfig {
    /// The protocol's name in logs and metrics.
    pub protocol: &'static str,
    pub trust: Trust,
    pub allowed: Allowed,
    pub connections: usize,
}

pub struct Accepted {
    pub stream: Stream,
    pub address: SocketAddr,
    /// The caller, or `None` for a certificate that has no grant.
    pub caller: Option<Arc<Caller>>,
}

/// The local address of a connection.
pub fn own_address(stream: &Stream) -> io::Result<SocketAddr> {
    let address = match stream {
        Either::Left(socket) => socket.local_addr()?,
        Either::Right(tls) => tls.get_ref().0.local_addr()?,
    };
    Ok(SocketAddr::new(address.ip().to_canonical(), address.port()))
}

impl Access {
    /// Runs `handle_connection` on each connection, until the drain has begun and the last has ended.
    pub async fn serve<F>(
        self: &Arc<Self>,
        listener: TcpListener,
        listener_config: ListenerConfig,
        handle_connection: impl Fn(Accepted) -> F + Clone + Send + 'static,
    ) where
        F: Future<Output = ()> + Send,
    {
        let ListenerConfig { protocol, trust, allowed, connections } = listener_config;
        let acceptor = Acceptor::new(listener, protocol, allowed, connections, &self.metrics);
        let tasks = TaskTracker::new();
        while let Some((stream, address, permit)) =
            self.draining.run_until_cancelled(acceptor.accept()).await
        {
            let access = self.clone();
            let handle_connection = handle_connection.clone();
            tasks.spawn(async move {
                let handshake = timeout(HANDSHAKE_TIMEOUT, access.handshake(stream, address, trust, protocol));
                match access.draining.run_until_cancelled(handshake).await {
                    Some(Ok(Ok(accepted))) => run_within_share(accepted, handle_connection).await,
                    Some(Ok(Err(error))) => {
                        tracing::info!(protocol, %address, error = tls::explain(&error), "connection refused");
                    }
                    Some(Err(_)) => tracing::debug!(protocol, %address, "no handshake in time"),
                    None => {}
                }
                drop(permit);
            });
        }
        drop(acceptor);
        tasks.close();
        tasks.wait().await;
    }

    /// Runs `handle_connection` on a connection to a peer that the settings name. With TLS, the peer's
    /// certificate must hold `name`.
    pub async fn dial<F: Future<Output = ()>>(
        &self,
        listener_config: &ListenerConfig,
        address: &str,
        name: &str,
        handle_connection: impl Fn(Accepted) -> F,
    ) -> io::Result<()> {
        let connecting = async {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            let address = stream.peer_addr()?;
            match self.tls.as_ref().filter(|_| listener_config.trust == Trust::Certificate) {
                Some(tls) => {
                    let name = name.to_owned().try_into().map_err(io::Error::other)?;
                    Ok(self.identify(
                        tls.connector(&[]).connect(name, stream).await?.into(),
                        address,
                        listener_config.protocol,
                    ))
                }
                None => {
                    self.handshake(stream, address, listener_config.trust, listener_config.protocol)
                        .await
                }
            }
        };
        if let Some(accepted) =
            self.draining.run_until_cancelled(timeout(HANDSHAKE_TIMEOUT, connecting)).await
        {
            let accepted = accepted??;
            let _permit = ConnectionPermit::new(self.metrics.connections(listener_config.protocol));
            run_within_share(accepted, handle_connection).await;
        }
        Ok(())
    }

    async fn handshake(
        &self,
        stream: TcpStream,
        address: SocketAddr,
        trust: Trust,
        protocol: &'static str,
    ) -> io::Result<Accepted> {
        let caller = match (trust, &self.tls) {
            (Trust::ServingNode, _) => self.callers.peer(address.ip(), protocol),
            (Trust::Administrator, _) => self.callers.administrator(address.ip().into(), protocol),
            (Trust::Certificate, Some(tls)) => {
                return Ok(self.identify(
                    tls.acceptor().accept(stream).await?.into(),
                    address,
                    protocol,
                ));
            }
            (Trust::Certificate, None) => return Err(io::Error::other("there is no [tls]")),
        };
        Ok(Accepted { stream: Either::Left(stream), address, caller: Some(caller) })
    }

    fn identify(
        &self,
        stream: TlsStream<TcpStream>,
        address: SocketAddr,
        protocol: &'static str,
    ) -> Accepted {
        let leaf = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let identity = leaf.and_then(tls::identity);
        let caller = identity
            .as_ref()
            .and_then(|(names, expiry)| self.callers.certified(names, *expiry, protocol));
        if caller.is_none() {
            let names = identity.map(|(names, _)| names).unwrap_or_default();
            tracing::warn!(protocol, %address, ?names, "no entry in callers matches this certificate");
        }
        Accepted { stream: Either::Right(Box::new(stream)), address, caller }
    }
}

/// Only a certificate tells callers apart well enough to hold each to a share of connections.
async fn run_within_share<F: Future<Output = ()>>(
    accepted: Accepted,
    handle_connection: impl Fn(Accepted) -> F,
) {
    let mut permit = None;
    if let (Either::Right(_), Some(caller)) = (&accepted.stream, &accepted.caller) {
        permit = caller.allowance.connections.try_take();
        if permit.is_none() {
            tracing::warn!(caller = %caller.name(), "connection refused: it has its share already");
            return;
        }
    }
    handle_connection(accepted).await;
    drop(permit);
}
