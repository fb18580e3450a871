//! Notifications to AMFs, and to the holders of SDM subscriptions.

use std::{sync::Arc, time::Duration};

use aucd_centre::{NodeEvent, Watcher};
use aucd_model::{Cancellation, ContextRecord, LocationKind, Subscription, Successor, Time};
use futures_util::{Stream, StreamExt};
use hyper::Method;
use serde_json::{Value, json};

use crate::{
    client::{Client, ClientError, OutgoingRequest},
    nrf::Nrf,
    sdm::SdmSubscription,
    uecm::AmfContact,
};

const MAX_CONCURRENT_CALLBACKS: usize = 64;
const MAX_RETRY_DELAY: Duration = Duration::from_secs(3600);

pub(crate) struct Callbacks {
    pub(crate) client: Client,
    pub(crate) nrf: Option<Arc<Nrf>>,
    pub(crate) watcher: Arc<Watcher>,
}

impl Callbacks {
    pub(crate) async fn serve(&self, events: impl Stream<Item = aucd_model::Result<NodeEvent>>) {
        let call = async |event| match event {
            Ok(NodeEvent::Cancel(cancellation)) => self.deregister(cancellation).await,
            Ok(NodeEvent::SdmDataChanged { subscription, sdm_subscriptions }) => {
                self.notify(&subscription, sdm_subscriptions).await
            }
            Ok(NodeEvent::Changed { .. }) => {}
            Err(error) => tracing::warn!(%error, "callbacks were lost"),
        };
        events.for_each_concurrent(MAX_CONCURRENT_CALLBACKS, call).await;
    }

    async fn deregister(&self, cancellation: Cancellation) {
        let is_3gpp = cancellation.kind == LocationKind::Amf;
        let access = if is_3gpp { "3GPP_ACCESS" } else { "NON_3GPP_ACCESS" };
        let reason = match cancellation.successor {
            None => "SUBSCRIPTION_WITHDRAWN",
            Some(Successor { kind, .. }) if kind != cancellation.kind => "5GS_TO_EPS_MOBILITY",
            Some(Successor { is_attach: true, .. }) => "UE_INITIAL_REGISTRATION",
            Some(_) => "UE_REGISTRATION_AREA_CHANGE",
        };
        let uri = AmfContact::read(cancellation.contact.as_ref()).map(|it| it.dereg_callback_uri);
        let token = match &self.nrf {
            Some(nrf) => nrf.token("AMF", "namf-callback").await.ok().flatten(),
            None => None,
        };
        let body = json!({"deregReason": reason, "accessType": access});
        if self.post("cancellation", &uri.unwrap_or_default(), token.as_deref(), body).await {
            self.watcher.confirm(cancellation);
        } else if cancellation.successor.is_none() {
            // The delay grows with the age of the pending cancellation.
            let delay = MAX_RETRY_DELAY.min(Time::now().after(cancellation.time) / 2);
            let watcher = self.watcher.clone();
            tokio::spawn(async move {
                tokio::time::sleep(delay).await;
                watcher.retry(&cancellation);
            });
        }
    }

    async fn notify(&self, subscription: &Subscription, sdm_subscriptions: Vec<ContextRecord>) {
        for record in sdm_subscriptions {
            if let Ok(sdm_subscription) = serde_json::from_str::<SdmSubscription>(&record.content)
                && let Some(body) = sdm_subscription.notification(subscription)
            {
                self.post("notification", &sdm_subscription.callback_reference, None, body).await;
            }
        }
    }

    /// Sends a notification, and returns false if it is worth sending again.
    async fn post(&self, kind: &'static str, uri: &str, token: Option<&str>, body: Value) -> bool {
        let sending = async {
            let uri = uri.parse()?;
            let body = Some(("application/json", body.to_string()));
            self.client.send(OutgoingRequest { method: Method::POST, uri, token, body }).await
        };
        let result: Result<_, ClientError> = sending.await;
        self.client.count(kind, matches!(&result, Ok((status, _)) if status.is_success()));
        match result {
            Ok((status, _)) => {
                // Most errors mean that the node does not hold the subscriber, so there is nothing
                // to retry.
                status.is_success()
                    || status.is_client_error() && ![401, 403, 408, 429].contains(&status.as_u16())
            }
            Err(error) => {
                tracing::warn!(kind, uri = uri.escape_default().to_string(), %error, "a callback failed");
                false
            }
        }
    }
}
