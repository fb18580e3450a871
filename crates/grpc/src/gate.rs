//! The layer that every request passes. A method that is not listed here is refused to everyone.

use std::{
    collections::HashMap,
    sync::Arc,
    task::{Context, Poll},
    time::Instant,
};

use aucd_centre::{Meter, Metrics};
use futures_util::future::BoxFuture;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{
    Code, Status,
    body::Body,
    codegen::http::{Request, Response},
};
use tower::{Layer, Service};

use self::Need::*;
use crate::{
    caller::{Peer, Role, VectorKind},
    status,
};

const OTHER_REQUESTS: usize = 1024;

#[derive(Clone, Copy)]
enum Need {
    /// Any caller that has a role.
    Known,
    Vectors(VectorKind),
    Serving,
    Reading,
    Administering,
}

const METHODS: &[(&str, &[(&str, Need)])] = &[
    (
        "auc.v1.AuthenticationService",
        &[
            ("GetQuintets", Vectors(VectorKind::Quintet)),
            ("GetTriplets", Vectors(VectorKind::Triplet)),
            ("GetEpsVectors", Vectors(VectorKind::Eps)),
            ("GetFiveGVector", Vectors(VectorKind::FiveG)),
            ("GetEapAkaPrimeVectors", Vectors(VectorKind::EapAkaPrime)),
            ("ReportFailure", Serving),
        ],
    ),
    (
        "auc.v1.LocationService",
        &[("UpdateLocation", Serving), ("PurgeLocation", Serving), ("WatchNode", Serving)],
    ),
    (
        "auc.v1.SubscriberService",
        &[
            ("GetSubscriber", Reading),
            ("ListSubscribers", Reading),
            ("CreateSubscriber", Administering),
            ("UpdateSubscriber", Administering),
            ("DeleteSubscriber", Administering),
            ("BatchDeleteSubscribers", Administering),
            ("BarSubscriber", Administering),
            ("UnbarSubscriber", Administering),
            ("UnflagSubscriber", Administering),
            ("SetSqn", Administering),
            ("DiagnoseSubscriber", Administering),
        ],
    ),
    ("auc.v1.TemporaryKeyService", &[("GetTemporaryKey", Vectors(VectorKind::TemporaryKey))]),
    ("auc.v1.ImportService", &[("Import", Administering)]),
    (
        "auc.v1.ProfileService",
        &[
            ("GetProfile", Reading),
            ("ListProfiles", Reading),
            ("CreateProfile", Administering),
            ("UpdateProfile", Administering),
            ("DeleteProfile", Administering),
        ],
    ),
    (
        "auc.v1.HomeKeyService",
        &[
            ("ListHomeKeys", Reading),
            ("CreateHomeKey", Administering),
            ("DeleteHomeKey", Administering),
        ],
    ),
    ("auc.v1.NodeService", &[("ListNodes", Reading), ("DeleteNode", Administering)]),
    (
        "auc.v1.EventService",
        &[("ListFailureReports", Reading), ("ListResyncs", Reading), ("ListAuditRecords", Reading)],
    ),
    ("grpc.health.v1.Health", &[("Check", Known), ("Watch", Known)]),
    ("grpc.reflection.v1.ServerReflection", &[("ServerReflectionInfo", Known)]),
    ("grpc.reflection.v1alpha.ServerReflection", &[("ServerReflectionInfo", Known)]),
];

pub(crate) fn services() -> impl Iterator<Item = &'static str> {
    METHODS.iter().map(|(service, _)| *service).filter(|service| service.starts_with("auc."))
}

struct Method {
    /// `None` for a method that is not listed.
    need: Option<Need>,
    meter: Meter,
}

#[derive(Clone)]
pub(crate) struct GateLayer(Arc<Rules>);

struct Rules {
    methods: HashMap<String, Arc<Method>>,
    unlisted: Arc<Method>,
    /// Requests in progress. Serving nodes have places of their own, so that no other caller can
    /// crowd them out, nor they a health check.
    serving: Arc<Semaphore>,
    others: Arc<Semaphore>,
}

impl GateLayer {
    pub(crate) fn new(metrics: &Metrics, requests: usize) -> Self {
        let method = |name, need| Arc::new(Method { need, meter: metrics.meter("grpc", name) });
        let methods = METHODS.iter().flat_map(|(service, methods)| {
            methods
                .iter()
                .map(move |(name, need)| (format!("/{service}/{name}"), method(name, Some(*need))))
        });
        Self(Arc::new(Rules {
            methods: methods.collect(),
            unlisted: method("Unknown", None),
            serving: Arc::new(Semaphore::new(requests)),
            others: Arc::new(Semaphore::new(OTHER_REQUESTS)),
        }))
    }
}

impl Rules {
    fn admit(
        &self,
        need: Option<Need>,
        peer: Option<&Peer>,
    ) -> Result<OwnedSemaphorePermit, Status> {
        let Some(Peer(Some(caller))) = peer else {
            return Err(Status::permission_denied("no entry in callers matches this certificate"));
        };
        if caller.has_expired() {
            return Err(Status::permission_denied("the certificate has expired; connect again"));
        }
        let need = need.ok_or_else(|| Status::unimplemented("there is no such method"))?;
        let (name, role) = (&caller.name, caller.role());
        let has_role = match need {
            Known => true,
            Vectors(_) | Serving => role != Role::ReadOnly,
            Reading => role != Role::ServingNode,
            Administering => role == Role::Administrator,
        };
        if !has_role {
            return Err(Status::permission_denied(format!(
                "the role of {name}, {role}, does not allow this"
            )));
        }
        if let Vectors(kind) = need
            && !caller.may_get(kind)
        {
            return Err(Status::permission_denied(format!("{name} may not get {kind} vectors")));
        }
        if !matches!(need, Known) && !caller.is_within_rate() {
            return Err(Status::resource_exhausted(format!("{name} is over its rate limit")));
        }
        let places =
            if matches!(need, Vectors(_) | Serving) { &self.serving } else { &self.others };
        places.clone().try_acquire_owned().map_err(|_| {
            Status::resource_exhausted("overloaded: too many requests are in progress")
        })
    }
}

impl<S> Layer<S> for GateLayer {
    type Service = Gate<S>;

    fn layer(&self, inner: S) -> Gate<S> {
        Gate { rules: self.0.clone(), inner }
    }
}

#[derive(Clone)]
pub(crate) struct Gate<S> {
    rules: Arc<Rules>,
    inner: S,
}

impl<S> Service<Request<Body>> for Gate<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Future: Send + 'static>,
{
    type Response = Response<Body>;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response<Body>, S::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let since = Instant::now();
        let method =
            self.rules.methods.get(request.uri().path()).unwrap_or(&self.rules.unlisted).clone();
        let admitted = self.rules.admit(method.need, request.extensions().get());
        let admitted = admitted.map(|permit| (permit, self.inner.call(request)));
        Box::pin(async move {
            let response = match admitted {
                // A client that never finishes its request must not keep its place for ever.
                Ok((_permit, answer)) => match tokio::time::timeout(crate::LONGEST_REQUEST, answer)
                    .await
                {
                    Ok(response) => response?,
                    Err(_) => Status::deadline_exceeded("the request took too long").into_http(),
                },
                Err(refusal) => refusal.into_http(),
            };
            // A call that fails before its first message has its status in the headers.
            let code =
                response.headers().get("grpc-status").map(|it| Code::from_bytes(it.as_bytes()));
            method.meter.observe(status::label(code.unwrap_or(Code::Ok)), since);
            Ok(response)
        })
    }
}
