//! What every request passes on its way to a handler: its limits of size and time, and its metrics.

use std::{collections::HashMap, sync::Arc, time::Duration};

use aucd_access::{
    Access, Caller, Meter,
    http2::{self, BodyError},
};
use futures_util::StreamExt;
use http_body_util::{BodyStream, Full, StreamBody};
use hyper::{HeaderMap, Request, Response, body::Incoming};
use tokio::time::timeout;
use tonic::{Code, Status, body::Body};

use crate::{
    MAX_REQUEST_BYTES,
    methods::{Input, RPCS},
    routes::{Handler, Routes},
    status::{self, RpcError},
};

/// The time allowed from the headers of an upload to its first message.
const UPLOAD_START_TIMEOUT: Duration = Duration::from_secs(60);
/// The size of the flag and the length that stand before each gRPC message.
const MESSAGE_HEADER_BYTES: usize = 5;

struct Method {
    input: Input,
    meter: Meter,
    handler: Handler,
}

pub(crate) struct Gate {
    pub(crate) access: Arc<Access>,
    methods: HashMap<String, Method>,
    unknown: Meter,
}

impl Gate {
    pub(crate) fn new(routes: &Routes, access: Arc<Access>) -> Self {
        let methods = RPCS.iter().filter_map(|rpc| {
            let meter = access.metrics.meter("grpc", &rpc.name);
            let method = Method { input: rpc.input, meter, handler: routes.handler(&rpc.service)? };
            Some((format!("/{}/{}", rpc.service, rpc.name), method))
        });
        Self {
            methods: methods.collect(),
            unknown: access.metrics.meter_of_unknown("grpc"),
            access,
        }
    }

    pub(crate) async fn answer(
        self: Arc<Self>,
        caller: Option<Arc<Caller>>,
        request: Request<Incoming>,
    ) -> Response<Body> {
        let method = self.methods.get(request.uri().path());
        let input = method.map(|method| method.input);
        let deadline = deadline(request.headers());
        let timing = method.map_or(&self.unknown, |method| &method.meter).start(deadline);
        let upload_timeout = (input == Some(Input::Upload)).then_some(UPLOAD_START_TIMEOUT);
        let serving = self.serve(caller, method, request);
        let outcome = match deadline.into_iter().chain(upload_timeout).min() {
            Some(limit) => timeout(limit, serving)
                .await
                .unwrap_or_else(|_| Err(Status::deadline_exceeded("the request took too long"))),
            None => serving.await,
        };
        let response = outcome.unwrap_or_else(Status::into_http);
        // A call that fails before its first message has its status in the headers.
        let code = response.headers().get("grpc-status").map(|it| Code::from_bytes(it.as_bytes()));
        timing.finish(status::outcome(code.unwrap_or(Code::Ok)));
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
        caller.check_expiry().map_err(RpcError::from)?;
        let (mut head, body) = request.into_parts();
        let method = method.ok_or_else(|| Status::unimplemented("there is no such method"))?;
        let body = match method.input {
            Input::OneMessage => {
                let message =
                    http2::receive(body, MESSAGE_HEADER_BYTES + MAX_REQUEST_BYTES, &caller).await;
                Body::new(Full::new(message.map_err(body_error_status)?))
            }
            Input::Upload => Body::new(body),
            Input::Reflection => {
                let drain = self.access.draining.clone().cancelled_owned();
                Body::new(StreamBody::new(BodyStream::new(body).take_until(drain)))
            }
        };
        head.extensions.insert(caller);
        let Ok(response) = (method.handler)(Request::from_parts(head, body)).await;
        Ok(response)
    }
}

fn body_error_status(error: BodyError) -> Status {
    match error {
        BodyError::TooLarge => {
            Status::out_of_range(format!("a request may have {MAX_REQUEST_BYTES} bytes"))
        }
        BodyError::TooSlow => {
            Status::deadline_exceeded("the request's message did not arrive in time")
        }
        BodyError::CutShort => Status::cancelled("the request was cut short"),
        BodyError::Refused(error) => RpcError::from(error).into(),
    }
}

/// The caller's deadline, from `grpc-timeout`: a number and one letter for its unit.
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
