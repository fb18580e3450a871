//! The web console. It is a client of the gRPC API like any other, and renders its pages on the
//! server, with no script.

mod chart;
mod form;
mod guard;
mod layout;
mod pages;
mod timeline;
mod visit;
mod words;

use std::{io, net::SocketAddr, sync::Arc};

use aucd_aka::Secret;
use axum::middleware;
use futures_util::future::BoxFuture;
use tokio::net::TcpListener;
use tonic::transport::{Channel, Endpoint};

use crate::pages::import::Uploads;

pub struct Console {
    channel: Channel,
    daemon: String,
    address: SocketAddr,
    token: String,
    uploads: Uploads,
}

impl Console {
    /// `address` is where the console listens. The daemon need not be up.
    pub fn new(daemon: &Endpoint, address: SocketAddr) -> Self {
        Self {
            channel: daemon.connect_lazy(),
            daemon: daemon.uri().authority().map(ToString::to_string).unwrap_or_default(),
            address,
            token: new_token(),
            uploads: Uploads::default(),
        }
    }

    pub fn link(&self) -> String {
        format!("http://{}/?token={}", self.address, self.token)
    }

    pub fn serve(self, listener: TcpListener) -> BoxFuture<'static, io::Result<()>> {
        Box::pin(async move {
            let console = Arc::new(self);
            let guard = middleware::from_fn_with_state(console.clone(), guard::admit);
            axum::serve(listener, pages::routes().layer(guard).with_state(console)).await
        })
    }
}

/// A random token of 128 bits, in letters that cannot be taken for a key.
fn new_token() -> String {
    let secret = Secret::<16>::generate(&mut rand::rng());
    let nibbles = secret.expose().iter().flat_map(|octet| [octet >> 4, octet & 15]);
    nibbles.map(|nibble| char::from(b'k' + nibble)).collect()
}
