//! From an HTTP request to its operation, and back.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
    time::{Duration, Instant},
};

use aucd_access::{Accepted, Access, Caller, Meter, Metrics, Outcome, http2, own_address};
use aucd_centre::Centre;
use aucd_model::Error;
use bytes::Bytes;
use http_body_util::Full;
use hyper::{
    Request, Response, StatusCode, Uri,
    body::Incoming,
    header::{CONTENT_TYPE, HeaderValue, LOCATION},
};
use strum::VariantArray;
use tokio::{
    sync::Notify,
    time::{sleep, sleep_until, timeout},
};
use tokio_util::task::TaskTracker;

use crate::{
    call::{Call, Reply, Result},
    route::{Operation, Route},
    sdm, ueau, uecm,
};

const MAX_BODY_BYTES: usize = 64 << 10;
/// How long a transient failure is retried. It is longer than any known caller waits.
const RETRY_TIMEOUT: Duration = Duration::from_secs(12);
/// The time from a phone's vector to the end of its registration, with room to spare.
const REGISTRATION_TIME: Duration = Duration::from_secs(2);
const RETRY_DELAY: Duration = Duration::from_millis(100);
/// During a drain, a connection that has had no request in progress for this long is closed.
const DRAIN_IDLE_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Server {
    centre: Arc<Centre>,
    /// The meters, indexed by [`Operation`].
    meters: Vec<Meter>,
    unknown: Meter,
    /// The requests that are waiting to retry after a transient failure.
    retrying: TaskTracker,
    /// The requests for a vector that are in progress. It is closed when the daemon is stopping.
    generating: TaskTracker,
    /// When the last registration that has begun should be over.
    busy_until: Mutex<Instant>,
}

impl Server {
    pub(crate) fn new(centre: Arc<Centre>, metrics: &Metrics) -> Self {
        let meters = Operation::VARIANTS.iter().map(|it| metrics.meter("sbi", it.into())).collect();
        Self {
            centre,
            meters,
            unknown: metrics.meter_of_unknown("sbi"),
            retrying: TaskTracker::new(),
            generating: TaskTracker::new(),
            busy_until: Mutex::new(Instant::now()),
        }
    }

    /// An SCP that finds aucd gone answers with an error itself, which locks out a phone that is
    /// past authentication. So those phones get their time before a drain.
    pub(crate) async fn finish_registrations(&self) {
        self.generating.close();
        self.generating.wait().await;
        let busy_until = *self.busy_until();
        sleep_until(busy_until.into()).await;
    }

    fn busy_until(&self) -> MutexGuard<'_, Instant> {
        self.busy_until.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) async fn handle_connection(
        self: Arc<Self>,
        access: Arc<Access>,
        accepted: Accepted,
        listening: SocketAddr,
    ) {
        let address = own_address(&accepted.stream).unwrap_or(listening);
        let in_progress = TaskTracker::new();
        let request_arrived = Notify::new();
        let answer = |caller, request| {
            request_arrived.notify_one();
            in_progress.track_future(self.clone().answer(caller, address, request))
        };
        // libcurl does not read an idle connection, so it would never confirm the GOAWAY.
        let is_left_idle = async {
            access.draining.cancelled().await;
            in_progress.close();
            in_progress.wait().await;
            while timeout(DRAIN_IDLE_TIMEOUT, request_arrived.notified()).await.is_ok() {
                in_progress.wait().await;
            }
        };
        tokio::select! {
            () = http2::serve(&access, accepted, answer) => {}
            () = is_left_idle => {}
        }
    }

    async fn answer(
        self: Arc<Self>,
        caller: Option<Arc<Caller>>,
        own_address: SocketAddr,
        request: Request<Incoming>,
    ) -> Response<Full<Bytes>> {
        let uri = request.uri().clone();
        match self.serve(caller, request).await {
            Ok(Reply { status, location, body }) => {
                let mut response = respond(status, "application/json", body);
                let location = location.and_then(|rest| absolute(&uri, own_address, &rest));
                response.headers_mut().extend(location.map(|value| (LOCATION, value)));
                response
            }
            Err(problem) => {
                tracing::debug!(
                    status = problem.status.as_u16(),
                    error = problem.detail,
                    "Nudm request refused"
                );
                respond(
                    problem.status,
                    "application/problem+json",
                    serde_json::to_vec(&problem.body()).ok(),
                )
            }
        }
    }

    async fn serve(
        &self,
        caller: Option<Arc<Caller>>,
        request: Request<Incoming>,
    ) -> Result<Reply> {
        let (head, body) = request.into_parts();
        let route = Route::of(&head.method, head.uri.path());
        let meter =
            route.as_ref().map_or(&self.unknown, |route| &self.meters[route.operation as usize]);
        let timing = meter.start(None);
        let serving = async {
            let caller = caller.ok_or_else(|| {
                Error::Denied("no entry in callers matches this certificate".into())
            })?;
            let route = route?;
            let body = http2::receive(body, MAX_BODY_BYTES, &caller).await?;
            let call = Call {
                centre: &self.centre,
                caller: &caller,
                route,
                uri: head.uri,
                body: &body,
                permit: OnceLock::new(),
            };
            match call.route.operation {
                Operation::GenerateAuthData => self.begin_registration(&call).await,
                // The rarer requests are boxed, to keep the future of the common one small.
                _ => Box::pin(self.continue_registration(&call)).await,
            }
        };
        let result = serving.await;
        timing.finish(
            result.as_ref().map_or_else(|it| Outcome::Failed(it.kind), |_| Outcome::Served),
        );
        result
    }

    /// Serves a request for a vector. Refusing one does the phone no harm, so this is where load is
    /// shed.
    async fn begin_registration(&self, call: &Call<'_>) -> Result<Reply> {
        if !self.retrying.is_empty() {
            return Err(
                Error::Limit("overloaded: registrations that have begun go first".into()).into()
            );
        }
        // The token is taken before the check, so that a drain cannot miss this request.
        let _generating = self.generating.token();
        if self.generating.is_closed() {
            return Err(Error::Unavailable("the daemon is stopping".into()).into());
        }
        let reply = ueau::generate(call).await?;
        *self.busy_until() = Instant::now() + REGISTRATION_TIME;
        Ok(reply)
    }

    /// Serves any other request. After authentication, Open5GS turns any error into cause 7, which
    /// locks the phone out. Its own timeout does not. So a transient failure is retried until the
    /// caller gives up.
    async fn continue_registration(&self, call: &Call<'_>) -> Result<Reply> {
        let start = Instant::now();
        let (mut wait_permit, mut precedence) = (None, None);
        loop {
            match dispatch(call).await {
                Err(problem) if problem.is_transient() && start.elapsed() < RETRY_TIMEOUT => {
                    if wait_permit.is_none() {
                        wait_permit = Some(call.caller.permit_to_wait()?);
                    }
                    // A caller that waits for its own rate limit must not turn other callers away.
                    if call.permit.get().is_some() || !call.caller.has_rate_limit() {
                        precedence.get_or_insert_with(|| self.retrying.token());
                    }
                    sleep(RETRY_DELAY).await;
                }
                result => return result,
            }
        }
    }
}

async fn dispatch(call: &Call<'_>) -> Result<Reply> {
    match call.route.operation {
        Operation::GenerateAuthData => ueau::generate(call).await,
        Operation::ConfirmAuth => ueau::confirm(call).await,
        Operation::DeleteAuth => call.admit(None).await.map(|_| Reply::NO_CONTENT),
        Operation::RegisterAmf => uecm::register_amf(call).await,
        Operation::UpdateAmf => uecm::update_amf(call).await,
        Operation::GetAmf => uecm::get_amf(call).await,
        Operation::RegisterSmf => uecm::register_smf(call).await,
        Operation::DeregisterSmf => uecm::deregister_smf(call).await,
        Operation::GetSmf => uecm::get_smf(call).await,
        Operation::Subscribe => sdm::subscribe(call).await,
        Operation::Unsubscribe => sdm::unsubscribe(call).await,
        Operation::GetDataSets => sdm::get_sets(call).await,
        Operation::GetUeCtxInSmfData => sdm::get_sessions(call).await,
        Operation::GetNssai
        | Operation::GetAmData
        | Operation::GetSmfSelData
        | Operation::GetSmData => sdm::get_one(call).await,
    }
}

fn respond(
    status: StatusCode,
    content_type: &'static str,
    body: Option<Vec<u8>>,
) -> Response<Full<Bytes>> {
    let content_type = body.is_some().then(|| HeaderValue::from_static(content_type));
    let mut response = Response::new(Full::from(body.unwrap_or_default()));
    *response.status_mut() = status;
    response.headers_mut().extend(content_type.map(|value| (CONTENT_TYPE, value)));
    response
}

/// The Location of a new resource as an absolute URI, since Open5GS takes no relative one.
fn absolute(request: &Uri, own_address: SocketAddr, rest: &str) -> Option<HeaderValue> {
    let scheme = request.scheme_str().unwrap_or("http");
    let authority = request.authority().map_or(own_address.to_string(), ToString::to_string);
    format!("{scheme}://{authority}{}{rest}", request.path().trim_end_matches('/')).try_into().ok()
}
