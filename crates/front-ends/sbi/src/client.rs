//! The HTTP/2 client for aucd's own requests. They follow no redirect, and are bounded in time and
//! size.

use std::{
    collections::HashMap,
    error::Error,
    net::IpAddr,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use aucd_access::{Access, Allowed, http2, own_address};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    Method, Request, StatusCode, Uri,
    client::conn::http2::{SendRequest, handshake},
    header::{AUTHORIZATION, CONTENT_TYPE, USER_AGENT},
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::Value;
use tokio::{sync::OnceCell, time::timeout};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_RESPONSE_BYTES: usize = 256 << 10;
const MAX_CONNECTIONS: usize = 256;

pub(crate) type ClientError = Box<dyn Error + Send + Sync>;

pub(crate) struct OutgoingRequest<'a> {
    pub(crate) method: Method,
    pub(crate) uri: Uri,
    pub(crate) token: Option<&'a str>,
    /// The content type and the body.
    pub(crate) body: Option<(&'static str, String)>,
}

#[derive(Clone)]
struct Connection {
    sender: SendRequest<Full<Bytes>>,
    own_address: IpAddr,
}

pub(crate) struct Client {
    access: Arc<Access>,
    allowed: Allowed,
    /// The open connections, by scheme and authority.
    connections: Mutex<HashMap<String, Arc<OnceCell<Connection>>>>,
}

impl Client {
    pub(crate) fn new(access: Arc<Access>, allowed: Allowed) -> Self {
        Self { access, allowed, connections: Mutex::default() }
    }

    /// Sends a request, and returns the status, and the body if it is JSON.
    pub(crate) async fn send(
        &self,
        OutgoingRequest { method, uri, token, body }: OutgoingRequest<'_>,
    ) -> Result<(StatusCode, Value), ClientError> {
        let mut request = Request::builder().method(method).uri(&uri).header(USER_AGENT, "UDM");
        if let Some(token) = token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        if let Some((content_type, _)) = body {
            request = request.header(CONTENT_TYPE, content_type);
        }
        let request = request.body(Full::from(body.unwrap_or_default().1))?;
        self.on_connection(&uri, async |mut connection| {
            let (head, body) = connection.sender.send_request(request).await?.into_parts();
            let body = Limited::new(body, MAX_RESPONSE_BYTES).collect().await?.to_bytes();
            Ok((head.status, serde_json::from_slice(&body).unwrap_or_default()))
        })
        .await
    }

    pub(crate) fn count(&self, kind: &'static str, is_ok: bool) {
        self.access.metrics.count_call("sbi", kind, is_ok);
    }

    /// The address from which this machine reaches the URI's host.
    pub(crate) async fn own_address(&self, uri: &Uri) -> Result<IpAddr, ClientError> {
        self.on_connection(uri, async |connection| Ok(connection.own_address)).await
    }

    /// A connection on which anything fails is not used again.
    async fn on_connection<T, F>(
        &self,
        uri: &Uri,
        work: impl FnOnce(Connection) -> F,
    ) -> Result<T, ClientError>
    where
        F: Future<Output = Result<T, ClientError>>,
    {
        let key = format!("{:?} {:?}", uri.scheme(), uri.authority());
        let slot = self.slot(&key);
        let working =
            async { work(slot.get_or_try_init(|| self.connect(uri)).await?.clone()).await };
        let result =
            timeout(REQUEST_TIMEOUT, working).await.unwrap_or_else(|_| Err("no answer".into()));
        if result.is_err() {
            self.connections.lock().unwrap_or_else(PoisonError::into_inner).remove(&key);
        }
        result
    }

    fn slot(&self, key: &str) -> Arc<OnceCell<Connection>> {
        let mut connections = self.connections.lock().unwrap_or_else(PoisonError::into_inner);
        connections.retain(|_, slot| slot.get().is_none_or(|it| !it.sender.is_closed()));
        if connections.len() >= MAX_CONNECTIONS {
            connections.clear();
        }
        connections.entry(key.into()).or_default().clone()
    }

    async fn connect(&self, uri: &Uri) -> Result<Connection, ClientError> {
        let stream = http2::connect(&self.access, uri, &self.allowed).await?;
        let own_address = own_address(&stream)?.ip();
        let (sender, connection) = handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(Connection { sender, own_address })
    }
}
