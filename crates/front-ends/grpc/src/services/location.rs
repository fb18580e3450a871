use std::sync::Arc;

use aucd_access::{Caller, RequestPermit};
use aucd_api::{location_service_server::LocationService, watch_node_response::Event, *};
use aucd_centre::{NodeEvent, Watcher};
use aucd_model::{LocationKind, Subscription};
use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Status};

use super::{Reply, Services, answer};
use crate::{encode, parse, status::RpcError};

#[tonic::async_trait]
impl LocationService for Services {
    type WatchNodeStream = BoxStream<'static, Result<WatchNodeResponse, Status>>;

    async fn watch_node(&self, request: Request<WatchNodeRequest>) -> Reply<Self::WatchNodeStream> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(parse::optional_text("node", &request.node)?)?;
            let permit = caller.open_watch()?;
            let (watcher, events) =
                self.centre.notification().watch(&[LocationKind::Vlr, LocationKind::Sgsn]);
            watcher.add(&caller.listen_as(serving.required_node()?.clone())?)?;
            let draining = self.draining.clone();
            let watch =
                Watch { watcher, events: events.boxed(), caller, draining, _permit: permit };
            let messages = stream::try_unfold(watch, |mut watch| async move {
                Ok(Some((watch.next().await?, watch)))
            });
            Ok(messages.boxed())
        })
        .await
    }

    async fn update_location(
        &self,
        request: Request<UpdateLocationRequest>,
    ) -> Reply<UpdateLocationResponse> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(parse::optional_text("node", &request.node)?)?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let domain: aucd_model::Domain = parse::choice("domain", request.domain)?;
            let subscription =
                self.centre.registration().update_location(&serving, imsi, domain.into()).await?;
            Ok(UpdateLocationResponse { data: Some(data(&subscription)) })
        })
        .await
    }

    async fn purge_location(
        &self,
        request: Request<PurgeLocationRequest>,
    ) -> Reply<PurgeLocationResponse> {
        answer(request, |caller, request| async move {
            let serving = caller.serve(parse::optional_text("node", &request.node)?)?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let domain: aucd_model::Domain = parse::choice("domain", request.domain)?;
            self.centre.registration().purge(&serving, imsi, domain.into(), None).await?;
            Ok(PurgeLocationResponse {})
        })
        .await
    }
}

struct Watch {
    watcher: Watcher,
    events: BoxStream<'static, aucd_model::Result<NodeEvent>>,
    caller: Arc<Caller>,
    draining: CancellationToken,
    _permit: RequestPermit,
}

impl Watch {
    async fn next(&mut self) -> Result<WatchNodeResponse, RpcError> {
        let event = self.draining.run_until_cancelled(self.events.next()).await.flatten();
        let event = event.ok_or_else(|| Status::unavailable("the daemon is stopping"))??;
        self.caller.check_expiry()?;
        let (imsi, kind, event) = match event {
            NodeEvent::Cancel(cancellation) => {
                // The stream has no acknowledgement, so a cancellation counts as confirmed once it
                // is sent.
                self.watcher.confirm(cancellation.clone());
                (
                    cancellation.imsi,
                    cancellation.kind,
                    Event::Cancellation(cancellation.reason() as i32),
                )
            }
            NodeEvent::Changed { subscription, kind, .. } => {
                (subscription.imsi, kind, Event::ChangedData(data(&subscription)))
            }
            NodeEvent::SdmDataChanged { .. } => return Box::pin(self.next()).await,
        };
        Ok(WatchNodeResponse {
            imsi: imsi.to_string(),
            domain: kind.domain() as i32,
            event: Some(event),
        })
    }
}

fn data(Subscription { details, .. }: &Subscription) -> SubscriberData {
    SubscriberData {
        msisdn: encode::text(details.msisdn.as_ref()),
        apns: encode::texts(&details.apns),
    }
}
