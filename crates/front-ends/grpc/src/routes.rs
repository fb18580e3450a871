//! The services, by name. A router would match each path again, and copy itself for each call.

use std::{collections::HashMap, convert::Infallible, sync::Arc};

use futures_util::future::BoxFuture;
use hyper::{Request, Response};
use tonic::{body::Body, server::NamedService};
use tower::Service;

type ResponseFuture = BoxFuture<'static, Result<Response<Body>, Infallible>>;
pub(crate) type Handler = Arc<dyn Fn(Request<Body>) -> ResponseFuture + Send + Sync>;

#[derive(Default)]
pub(crate) struct Routes(HashMap<&'static str, Handler>);

impl Routes {
    pub(crate) fn add_service<S>(mut self, service: S) -> Self
    where
        S: Service<Request<Body>, Future = ResponseFuture>
            + NamedService
            + Clone
            + Send
            + Sync
            + 'static,
    {
        // tonic's servers are always ready.
        self.0.insert(S::NAME, Arc::new(move |request| service.clone().call(request)));
        self
    }

    pub(crate) fn handler(&self, service: &str) -> Option<Handler> {
        self.0.get(service).cloned()
    }
}
