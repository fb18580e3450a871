use aucd_api::{location_service_server::LocationService, watch_node_response::Event, *};
use aucd_centre::NodeEvent;
use aucd_store::NodeName;
use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};
use tonic::{Request, Status};

use super::{Reply, Services, answer};
use crate::{caller::Caller, encode, parse, status::Refusal};

#[tonic::async_trait]
impl LocationService for Services {
    type WatchNodeStream = BoxStream<'static, Result<WatchNodeResponse, Status>>;

    async fn watch_node(&self, request: Request<WatchNodeRequest>) -> Reply<Self::WatchNodeStream> {
        answer(request, |caller, it| async move {
            let mut watcher = self.centre.watcher();
            watcher.add(&node(&caller, &it.node)?)?;
            let state = (watcher, caller, self.draining.clone());
            let events = stream::try_unfold(state, |(mut watcher, caller, draining)| async move {
                let event = draining.run_until_cancelled(watcher.next()).await;
                let event = event.ok_or_else(|| Status::unavailable("the daemon is stopping"))?;
                if caller.has_expired() {
                    return Err(Status::permission_denied("the certificate has expired"));
                }
                Ok(Some((message(event.map_err(Refusal::from)?), (watcher, caller, draining))))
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
