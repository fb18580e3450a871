//! The location register: which node of each kind serves a subscriber.

use aucd_access::Serving;
use aucd_aka::Imsi;
use aucd_model::{
    Cancellation, Contact, Error, Imei, Location, LocationKind, LocationUpdate, NodeName, Result,
    Subscription, Successor, Time,
};
use aucd_store::{Notice, StoredSubscriber, Tx};

use crate::{Centre, queue::Job};

pub(crate) struct Registration {
    imsi: Imsi,
    change: Change,
}

enum Change {
    Arrive(LocationUpdate),
    Purge(LocationKind, Option<Contact>),
    Equipment(Imei),
}

impl Centre {
    /// Records the node, cancels those before it, and returns the data that the node needs.
    pub async fn update_location(
        &self,
        serving: &Serving,
        imsi: Imsi,
        arrival: LocationUpdate,
    ) -> Result<Subscription> {
        let outcome = self.register(serving, imsi, Change::Arrive(arrival)).await;
        self.record_refusal(serving, imsi, outcome)
    }

    /// Only the node on record can purge: a cancelled node purges too, after the new one has
    /// registered.
    pub async fn purge(
        &self,
        serving: &Serving,
        imsi: Imsi,
        kind: LocationKind,
        contact: Option<Contact>,
    ) -> Result<()> {
        self.register(serving, imsi, Change::Purge(kind, contact)).await.map(drop)
    }

    pub async fn record_imei(&self, serving: &Serving, imsi: Imsi, imei: Imei) -> Result<()> {
        self.register(serving, imsi, Change::Equipment(imei)).await.map(drop)
    }

    async fn register(
        &self,
        serving: &Serving,
        imsi: Imsi,
        change: Change,
    ) -> Result<Subscription> {
        serving.required_node()?;
        self.registrations.submit(serving, Registration { imsi, change }).await
    }
}

impl Job for Registration {
    type Output = Subscription;
    const QUEUE: &str = "locations";
    const LARGEST_BATCH: usize = 256;

    async fn commit(
        centre: &Centre,
        jobs: &[(Serving, Self)],
    ) -> Result<Vec<Result<Subscription>>> {
        let imsis: Vec<_> = jobs.iter().map(|(_, job)| job.imsi).collect();
        let mut tx = centre.store.begin().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let catalogue = centre.catalogue_for(&subscribers, &mut tx).await?;
        let results = jobs.iter().map(|(serving, job)| {
            let stored = find_subscriber(&mut subscribers, job.imsi)?;
            job.change.apply(serving, stored, &mut tx)?;
            catalogue.subscription(stored)
        });
        let results = results.collect();
        tx.update_subscribers(&subscribers).await?;
        tx.commit().await?;
        centre.activity.count(|minute| minute.requests += jobs.len() as u64);
        Ok(results)
    }
}

impl Change {
    fn apply(&self, serving: &Serving, stored: &mut StoredSubscriber, tx: &mut Tx) -> Result<()> {
        let node = serving.required_node()?;
        match self {
            Self::Arrive(arrival) => arrive(arrival, node, stored, tx)?,
            Self::Purge(purged, contact) => {
                stored.locations.retain(|kind, location| {
                    kind != purged || !location.is_at(*kind, node, contact.as_ref())
                });
            }
            Self::Equipment(imei) => stored.row.details.imei = Some(imei.clone()),
        }
        Ok(())
    }
}

fn arrive(
    arrival: &LocationUpdate,
    node: &NodeName,
    stored: &mut StoredSubscriber,
    tx: &mut Tx,
) -> Result<()> {
    let LocationUpdate { kind, contact, imei, displaces, is_attach } = arrival;
    stored.row.details.admit(stored.row.imsi, kind.domain())?;
    let new = Location { node: node.clone(), contact: contact.clone(), time: Time::now() };
    let left = stored.locations.extract_if(.., |old, _| old == kind || displaces.contains(old));
    for (old_kind, old) in
        left.filter(|(kind, old)| !new.is_at(*kind, &old.node, old.contact.as_ref()))
    {
        tx.cancel(Cancellation::new(
            stored.row.imsi,
            old_kind,
            old,
            Some(Successor { kind: *kind, is_attach: *is_attach }),
        ));
    }
    stored.locations.insert(*kind, new);
    if imei.is_some() {
        stored.row.details.imei.clone_from(imei);
    }
    Ok(())
}

/// Cancels the subscriber at those of its nodes whose kind is chosen.
pub(crate) fn withdraw(
    stored: &mut StoredSubscriber,
    is_chosen: impl Fn(LocationKind) -> bool,
    tx: &mut Tx,
) {
    for (kind, location) in stored.locations.extract_if(.., |kind, _| is_chosen(*kind)) {
        tx.cancel(Cancellation::new(stored.row.imsi, kind, location, None));
    }
}

/// Tells the serving nodes what the changes to a subscriber's row mean for them.
pub(crate) fn follow_edit(stored: &mut StoredSubscriber, tx: &mut Tx) {
    let after = stored.row.clone();
    withdraw(stored, |kind| after.details.admit(after.imsi, kind.domain()).is_err(), tx);
    let before = stored.row_as_read();
    let has_new_number = before.details.msisdn != after.details.msisdn;
    let has_new_sessions = before.plan != after.plan
        || before.details.apns != after.details.apns
        || before.details.addresses != after.details.addresses;
    if has_new_number || has_new_sessions {
        tx.notify_sdm_subscriptions(after.imsi);
    }
    for (&kind, location) in &stored.locations {
        if has_new_number || has_new_sessions && kind != LocationKind::Vlr {
            tx.announce(Notice::Changed { imsi: after.imsi, kind, node: location.node.clone() });
        }
    }
}

/// Among subscribers that are in order of IMSI.
pub(crate) fn find_subscriber(
    subscribers: &mut [StoredSubscriber],
    imsi: Imsi,
) -> Result<&mut StoredSubscriber> {
    let found = subscribers.binary_search_by_key(&imsi, |stored| stored.row.imsi);
    Ok(&mut subscribers[found.map_err(|_| Error::UnknownSubscriber(imsi))?])
}
