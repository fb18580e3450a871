//! What every request passes on its way to a handler.

use std::{collections::HashMap, pin::pin, sync::Arc, time::Duration};

use aucd_centre::{Meter, Metrics};
use futures_util::{FutureExt, StreamExt};
use http_body_util::{BodyExt, BodyStream, Full, LengthLimitError, Limited, StreamBody};
use hyper::{HeaderMap, Request, Response, body::Incoming};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tonic::{Code, Status, body::Body, service::Routes};
use tower::Service;

use crate::{
    LARGEST_REQUEST,
    caller::{Caller, Role},
    methods::{self, Input, METHODS, Need},
    share::Place,
    status,
};

/// From a request's headers to the end of its message.
const LONGEST_MESSAGE: Duration = Duration::from_secs(5);
/// From the headers of an import to its first message.
const LONGEST_OPENING: Duration = Duration::from_secs(60);
/// A flag and a length stand before each message.
const MESSAGE_HEADER: usize = 5;

struct Method {
    need: Need,
    input: Input,
    meter: Meter,
}

pub(crate) struct Gate {
    methods: HashMap<String, Method>,
    unlisted: Meter,
    routes: Routes,
    draining: CancellationToken,
}

impl Gate {
    pub(crate) fn new(routes: Routes, metrics: &Metrics, draining: CancellationToken) -> Self {
        let mut methods = HashMap::new();
        for (service, listed) in METHODS {
            for &(name, need) in *listed {
                let meter = metrics.meter("grpc", name);
                let method = Method { need, input: methods::input(name), meter };
                methods.insert(format!("/{service}/{name}"), method);
            }
        }
        let unlisted = metrics.meter("grpc", "Unknown");
        Self { methods, unlisted, routes: routes.prepare(), draining }
    }

    /// `caller` is `None` for a certificate that has no grant.
    pub(crate) async fn answer(
        &self,
        caller: Option<Arc<Caller>>,
        request: Request<Incoming>,
    ) -> Response<Body> {
        let method = self.methods.get(request.uri().path());
        let deadline = deadline(request.headers());
        let timing = method.map_or(&self.unlisted, |method| &method.meter).start(deadline);
        let is_import = method.is_some_and(|method| method.input == Input::Import);
        let serving = self.serve(caller, method, request);
        let outcome = match deadline.into_iter().chain(is_import.then_some(LONGEST_OPENING)).min() {
            Some(limit) => timeout(limit, serving)
                .await
                .unwrap_or_else(|_| Err(Status::deadline_exceeded("the request took too long"))),
            None => serving.await,
        };
        let response = outcome.unwrap_or_else(Status::into_http);
        // A call that fails before its first message has its status in the headers.
        let code = response.headers().get("grpc-status").map(|it| Code::from_bytes(it.as_bytes()));
        timing.finish(status::label(code.unwrap_or(Code::Ok)));
        response
    }

    async fn serve(
        &self,
        caller: Option<Arc<Caller>>,
        method: Option<&Method>,
        request: Request<Incoming>,
    ) -> Result<Response<Body>, Status> {
        let unknown = || Status::permission_denied("no entry in callers matches this certificate");
        let caller = caller.ok_or_else(unknown)?;
        let method = method.ok_or_else(|| Status::unimplemented("there is no such method"))?;
        check(&caller, method.need)?;
        let (mut head, body) = request.into_parts();
        let body = match method.input {
            Input::OneMessage => receive(body, &caller).await?,
            Input::Import => Body::new(body),
            Input::Reflection => {
                let frames = BodyStream::new(body);
                Body::new(StreamBody::new(
                    frames.take_until(self.draining.clone().cancelled_owned()),
                ))
            }
        };
        // Only now, so that a request that never arrives takes no place from one that has.
        let _place = take_place(&caller, method.need)?;
        head.extensions.insert(caller);
        let Ok(response) = self.routes.clone().call(Request::from_parts(head, body)).await;
        Ok(response)
    }
}

fn check(caller: &Caller, need: Need) -> Result<(), Status> {
    if caller.has_expired() {
        return Err(Status::permission_denied("the certificate has expired; connect again"));
    }
    let (name, role) = (&caller.name, caller.role());
    let has_role = match need {
        Need::Known => return Ok(()),
        Need::Vectors(_) | Need::Serving => role != Role::ReadOnly,
        Need::Reading => role != Role::ServingNode,
        Need::Administering => role == Role::Administrator,
    };
    if !has_role {
        let reason = format!("the role of {name}, {role}, does not allow this");
        return Err(Status::permission_denied(reason));
    }
    if let Need::Vectors(kind) = need
        && !caller.may_get(kind)
    {
        return Err(Status::permission_denied(format!("{name} may not get {kind} vectors")));
    }
    if !caller.is_within_rate() {
        return Err(Status::resource_exhausted(format!("{name} is over its rate limit")));
    }
    Ok(())
}

/// Health and reflection are answered from memory at once, and need none.
fn take_place(caller: &Caller, need: Need) -> Result<Option<Place>, Status> {
    let share = match need {
        Need::Known => return Ok(None),
        Need::Vectors(_) | Need::Serving => &caller.allowance.serving,
        Need::Reading | Need::Administering => &caller.allowance.operating,
    };
    share.try_take().map(Some).ok_or_else(overloaded)
}

fn overloaded() -> Status {
    Status::resource_exhausted("overloaded: too many requests are in progress")
}

/// The whole body of a request that has one message.
async fn receive(body: Incoming, caller: &Caller) -> Result<Body, Status> {
    let mut collecting = pin!(Limited::new(body, MESSAGE_HEADER + LARGEST_REQUEST).collect());
    // It usually came in the same packet as the headers.
    let collected = match collecting.as_mut().now_or_never() {
        Some(collected) => collected,
        None => {
            let _place = caller.allowance.unfinished.try_take().ok_or_else(overloaded)?;
            let late =
                |_| Status::deadline_exceeded("the request's message did not arrive in time");
            timeout(LONGEST_MESSAGE, collecting).await.map_err(late)?
        }
    };
    match collected {
        Ok(collected) => Ok(Body::new(Full::new(collected.to_bytes()))),
        Err(error) if error.is::<LengthLimitError>() => {
            Err(Status::out_of_range(format!("a request may have {LARGEST_REQUEST} bytes")))
        }
        Err(_) => Err(Status::cancelled("the request was cut short")),
    }
}

/// `grpc-timeout` is a number and one letter for its unit.
fn deadline(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get("grpc-timeout")?.to_str().ok()?;
    let (number, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    Some(unit * number.parse::<u32>().ok()?)
}
