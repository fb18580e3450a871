//! One request for a page: who is asking, the way to the daemon, and what a failure looks like.

use std::sync::Arc;

use aucd_aka::redact;
use aucd_api::{
    GetCallerRequest, event_service_client::EventServiceClient,
    overview_service_client::OverviewServiceClient, plan_service_client::PlanServiceClient,
    profile_service_client::ProfileServiceClient,
    subscriber_service_client::SubscriberServiceClient,
};
use aucd_client::is_connection_failure;
use axum::{
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
};
use tonic::{Code, Status, transport::Channel};

use crate::{Console, layout};

pub(crate) type Page = Result<Response, PageError>;

pub(crate) struct Visit {
    pub(crate) console: Arc<Console>,
    pub(crate) caller: String,
    /// Whether the caller is an administrator. This decides only what is shown: the daemon checks
    /// the role of every call.
    pub(crate) may_change: bool,
}

impl FromRequestParts<Arc<Console>> for Visit {
    type Rejection = PageError;

    async fn from_request_parts(_: &mut Parts, console: &Arc<Console>) -> Result<Self, PageError> {
        let mut service = OverviewServiceClient::new(console.channel.clone());
        let caller = service.get_caller(GetCallerRequest {}).await?.into_inner();
        Ok(Self { console: console.clone(), caller: caller.name, may_change: caller.administrator })
    }
}

/// The visit of a caller that may change things.
pub(crate) struct AdministratorVisit(pub(crate) Visit);

impl FromRequestParts<Arc<Console>> for AdministratorVisit {
    type Rejection = PageError;

    async fn from_request_parts(
        parts: &mut Parts,
        console: &Arc<Console>,
    ) -> Result<Self, PageError> {
        match Visit::from_request_parts(parts, console).await? {
            visit if visit.may_change => Ok(Self(visit)),
            visit => {
                Err(Status::permission_denied(format!("{} is a read-only caller", visit.caller))
                    .into())
            }
        }
    }
}

macro_rules! services {
    ($($name:ident: $client:ident;)+) => {
        impl Visit {$(
            pub(crate) fn $name(&self) -> $client<Channel> {
                $client::new(self.console.channel.clone())
            }
        )+}
    };
}

services! {
    events: EventServiceClient;
    overview: OverviewServiceClient;
    plans: PlanServiceClient;
    profiles: ProfileServiceClient;
    subscribers: SubscriberServiceClient;
}

/// Why there is no page.
pub(crate) struct PageError(Box<Status>);

impl From<Status> for PageError {
    fn from(status: Status) -> Self {
        Self(Box::new(status))
    }
}

impl IntoResponse for PageError {
    fn into_response(self) -> Response {
        let (status, title) = match self.0.code() {
            _ if is_connection_failure(&self.0) => {
                (StatusCode::SERVICE_UNAVAILABLE, "The daemon is unreachable")
            }
            Code::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "The database is unavailable"),
            Code::NotFound => (StatusCode::NOT_FOUND, "Not found"),
            Code::PermissionDenied => (StatusCode::FORBIDDEN, "Not allowed"),
            Code::OutOfRange => (StatusCode::PAYLOAD_TOO_LARGE, "Too large"),
            Code::Unimplemented => {
                (StatusCode::BAD_GATEWAY, "The daemon is older than this console")
            }
            _ => (StatusCode::BAD_REQUEST, "That did not work"),
        };
        layout::notice(status, title, &explain(&self.0))
    }
}

pub(crate) fn explain(status: &Status) -> String {
    if is_connection_failure(status) {
        return "The console cannot reach aucd. Check that “aucd serve” is running and, if it uses \
            TLS, that the console was given --ca and --cert. Then load this page again."
            .into();
    }
    redact(status.message()).into_owned()
}
