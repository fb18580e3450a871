use std::sync::Arc;

use aucd_api::{location_service_server::LocationService, watch_node_response::Event, *};
use aucd_centre::{NodeEvent, Watcher};
use aucd_store::NodeName;
use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Status};

use super::{Reply, Services, answer};
use crate::{caller::Caller, encode, parse, share::Place, status::Refusal};

#[tonic::async_trait]
impl LocationService for Services {
    type WatchNodeStream = BoxStream<'static, Result<WatchNodeResponse, Status>>;

    async fn watch_node(&self, request: Request<WatchNodeRequest>) -> Reply<Self::WatchNodeStream> {
        answer(request, |caller, it| async move {
            let place = caller.allowance.watches.try_take().ok_or_else(|| {
                Status::resource_exhausted(format!("{} has too many watches open", caller.name))
            })?;
            let mut watcher = self.centre.watcher();
            watcher.add(&node(&caller, &it.node)?)?;
            let watch = Watch { watcher, caller, draining: self.draining.clone(), _place: place };
            let events = stream::try_unfold(watch, |mut watch| async move {
                Ok(Some((watch.next().await?, watch)))
            });
            Ok(events.boxed())
        })
        .await
    }

    async fn update_location(
        &self,
        request: Request<UpdateLocationRequest>,
    ) -> Reply<UpdateLocationResponse> {
        answer(request, |caller, it| async move {
            let (imsi, domain) =
                (parse::text("imsi", &it.imsi)?, parse::choice("domain", it.domain)?);
            let subscriber =
                self.centre.update_location(imsi, domain, &node(&caller, &it.node)?).await?;
            Ok(UpdateLocationResponse { data: Some(data(&subscriber)) })
        })
        .await
    }

    async fn purge_location(
        &self,
        request: Request<PurgeLocationRequest>,
    ) -> Reply<PurgeLocationResponse> {
        answer(request, |caller, it| async move {
            let (imsi, domain) =
                (parse::text("imsi", &it.imsi)?, parse::choice("domain", it.domain)?);
            self.centre.purge(imsi, domain, &node(&caller, &it.node)?).await?;
            Ok(PurgeLocationResponse {})
        })
        .await
    }
}

struct Watch {
    watcher: Watcher,
    caller: Arc<Caller>,
    draining: CancellationToken,
    _place: Place,
}

impl Watch {
    async fn next(&mut self) -> Result<WatchNodeResponse, Status> {
        let event = self.draining.run_until_cancelled(self.watcher.next()).await;
        let event = event.ok_or_else(|| Status::unavailable("the daemon is stopping"))?;
        if self.caller.has_expired() {
            return Err(Status::permission_denied("the certificate has expired"));
        }
        Ok(message(event.map_err(Refusal::from)?))
    }
}

fn node(caller: &Caller, claimed: &str) -> Result<NodeName, Refusal> {
    Ok(parse::required("node", caller.node(claimed)?)?)
}

fn data(it: &aucd_store::Subscriber) -> SubscriberData {
    let apns = it.apns.iter().map(ToString::to_string).collect();
    SubscriberData { msisdn: encode::text(it.msisdn.as_ref()), apns }
}

fn message(event: NodeEvent) -> WatchNodeResponse {
    let (imsi, domain, event) = match event {
        NodeEvent::Cancel { imsi, domain, reason, .. } => {
            (imsi, domain, Event::Cancellation(reason as i32))
        }
        NodeEvent::Changed { subscriber, domain, .. } => {
            (subscriber.imsi, domain, Event::ChangedData(data(&subscriber)))
        }
    };
    WatchNodeResponse { imsi: imsi.to_string(), domain: domain as i32, event: Some(event) }
}
