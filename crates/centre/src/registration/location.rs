//! Recording which node of each kind serves a subscriber.

use std::sync::Arc;

use aucd_access::Serving;
use aucd_aka::Imsi;
use aucd_model::{
    Cancellation, Contact, Imei, Location, LocationKind, LocationUpdate, NodeName, Result,
    Subscription, Successor, Time,
};
use aucd_store::{Store, StoredSubscriber, Tx};
use futures_util::future::BoxFuture;

use super::Registration;
use crate::{
    batching::{BatchHandler, find_subscriber},
    catalogue::CatalogueCache,
    monitoring::Activity,
};

pub(super) struct LocationRequest {
    imsi: Imsi,
    change: Change,
}

enum Change {
    UpdateLocation(LocationUpdate),
    Purge(LocationKind, Option<Contact>),
    RecordImei(Imei),
}

impl Registration {
    /// Records the serving node, cancels those before it, and returns the data that it needs.
    pub async fn update_location(
        &self,
        serving: &Serving,
        imsi: Imsi,
        update: LocationUpdate,
    ) -> Result<Subscription> {
        let outcome = self.submit_change(serving, imsi, Change::UpdateLocation(update)).await;
        outcome.inspect_err(|error| self.refusals.record(serving, imsi, error))
    }

    /// Deletes a location, but only at the request of its serving node. A cancelled node purges
    /// too, after the new one has registered.
    pub fn purge<'a>(
        &'a self,
        serving: &'a Serving,
        imsi: Imsi,
        kind: LocationKind,
        contact: Option<Contact>,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            self.submit_change(serving, imsi, Change::Purge(kind, contact)).await.map(drop)
        })
    }

    pub fn record_imei<'a>(
        &'a self,
        serving: &'a Serving,
        imsi: Imsi,
        imei: Imei,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            self.submit_change(serving, imsi, Change::RecordImei(imei)).await.map(drop)
        })
    }

    async fn submit_change(
        &self,
        serving: &Serving,
        imsi: Imsi,
        change: Change,
    ) -> Result<Subscription> {
        serving.required_node()?;
        self.locations.submit(serving, LocationRequest { imsi, change }).await
    }
}

pub(super) struct LocationHandler {
    pub(super) store: Arc<Store>,
    pub(super) catalogue: Arc<CatalogueCache>,
    pub(super) activity: Arc<Activity>,
}

impl BatchHandler for LocationHandler {
    type Request = LocationRequest;
    type Response = Subscription;
    const QUEUE: &str = "locations";
    const MAX_BATCH: usize = 256;

    async fn commit(
        &self,
        batch: &[(Serving, LocationRequest)],
    ) -> Result<Vec<Result<Subscription>>> {
        let imsis: Vec<_> = batch.iter().map(|(_, request)| request.imsi).collect();
        let mut tx = self.store.begin().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let catalogue = self.catalogue.with_plans_of(&subscribers, &mut tx).await?;
        let results = batch.iter().map(|(serving, request)| {
            let stored = find_subscriber(&mut subscribers, request.imsi)?;
            request.change.apply(serving, stored, &mut tx)?;
            catalogue.subscription(stored)
        });
        let results = results.collect();
        tx.update_subscribers(&subscribers).await?;
        tx.commit().await?;
        self.activity.count(|minute| minute.requests += batch.len() as u64);
        Ok(results)
    }
}

impl Change {
    fn apply(&self, serving: &Serving, stored: &mut StoredSubscriber, tx: &mut Tx) -> Result<()> {
        let node = serving.required_node()?;
        match self {
            Self::UpdateLocation(update) => apply_update(update, node, stored, tx)?,
            Self::Purge(purged, contact) => {
                stored.locations.retain(|kind, location| {
                    kind != purged || !location.is_at(*kind, node, contact.as_ref())
                });
            }
            Self::RecordImei(imei) => stored.row.details.imei = Some(imei.clone()),
        }
        Ok(())
    }
}

fn apply_update(
    update: &LocationUpdate,
    node: &NodeName,
    stored: &mut StoredSubscriber,
    tx: &mut Tx,
) -> Result<()> {
    let LocationUpdate { kind, contact, imei, displaces, is_attach } = update;
    stored.row.details.admit(stored.row.imsi, kind.domain())?;
    let new = Location { node: node.clone(), contact: contact.clone(), time: Time::now() };
    let successor = Successor { kind: *kind, is_attach: *is_attach };
    let replaced = stored.locations.extract_if(.., |old, _| old == kind || displaces.contains(old));
    for (old_kind, old) in replaced {
        if !new.is_at(old_kind, &old.node, old.contact.as_ref()) {
            tx.cancel(Cancellation::new(stored.row.imsi, old_kind, old, Some(successor)));
        }
    }
    stored.locations.insert(*kind, new);
    if imei.is_some() {
        stored.row.details.imei.clone_from(imei);
    }
    Ok(())
}
