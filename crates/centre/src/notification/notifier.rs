//! The task that turns the store's notices, from any replica, into events for the nodes that are
//! connected to this one. Between notices, it polls for pending cancellations.

use std::{sync::Arc, time::Duration};

use aucd_aka::Imsi;
use aucd_model::{LocationKind, NodeName, PlanName, Result};
use aucd_store::{Notice, ReceivedNotice, Store};
use tokio::{
    sync::broadcast::{self, error::RecvError},
    time::{Instant, sleep_until},
};

use super::{
    NodeEvent,
    pending_cancellations::{POLL_INTERVAL, PendingCancellations},
    plan_sweep::ChangedPlans,
    sdm::send_sdm_notifications,
    watchers::Watchers,
};
use crate::{batching::find_subscriber, catalogue::CatalogueCache, deadline::within};

/// How many waiting notices share one reading of the database.
const MAX_BATCH: usize = 1024;
/// The shortest time between two polls for pending cancellations, so that a stream of new nodes or
/// confirmations costs a bounded number of transactions.
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(50);

pub(super) struct Notifier {
    pub(super) store: Arc<Store>,
    pub(super) catalogue: Arc<CatalogueCache>,
    pub(super) watchers: Arc<Watchers>,
    pub(super) changed_plans: Arc<ChangedPlans>,
    pub(super) pending_cancellations: PendingCancellations,
    pub(super) deadline: Duration,
}

/// What a batch of notices says has changed, and has to be read from the database.
#[derive(Default)]
struct Changes {
    is_catalogue_stale: bool,
    /// Each changed plan, and whether this replica has to notify SDM subscriptions of it.
    plans: Vec<(PlanName, bool)>,
    stale_locations: Vec<StaleLocation>,
    /// The subscribers whose SDM subscriptions this replica has to notify.
    sdm_subscribers: Vec<Imsi>,
}

/// A serving node that has to be sent a subscriber's data again.
struct StaleLocation {
    imsi: Imsi,
    kind: LocationKind,
    node: NodeName,
}

impl Notifier {
    pub(super) async fn run(mut self, mut notices: broadcast::Receiver<ReceivedNotice>) {
        let mut last_poll = Instant::now();
        let mut next_poll = last_poll + POLL_INTERVAL;
        loop {
            tokio::select! {
                first = notices.recv() => match first {
                    Ok(first) => self.handle_batch(first, &mut notices).await,
                    Err(RecvError::Lagged(lost)) => tracing::warn!(lost, "notices were lost"),
                    Err(RecvError::Closed) => return,
                },
                () = self.watchers.poll_wanted.notified() => {
                    next_poll = last_poll + MIN_POLL_INTERVAL;
                }
                () = sleep_until(next_poll) => {
                    let polling = within(self.deadline, self.pending_cancellations.poll());
                    if let Err(error) = polling.await {
                        tracing::debug!(%error, "pending cancellations have to wait");
                    }
                    last_poll = Instant::now();
                    next_poll = last_poll + POLL_INTERVAL;
                }
            }
        }
    }

    /// Handles `first` together with the notices that wait behind it.
    async fn handle_batch(
        &self,
        first: ReceivedNotice,
        notices: &mut broadcast::Receiver<ReceivedNotice>,
    ) {
        let waiting = notices.len().min(MAX_BATCH);
        let mut changes = Changes::default();
        self.dispatch(first, &mut changes);
        for _ in 0..waiting {
            if let Ok(notice) = notices.try_recv() {
                self.dispatch(notice, &mut changes);
            }
        }
        if let Err(error) = within(self.deadline, self.handle_changes(changes)).await {
            tracing::warn!(%error, "notices were lost");
        }
    }

    /// Sends a cancellation at once, since it needs no database. Adds any other notice to
    /// `changes`.
    fn dispatch(&self, received: ReceivedNotice, changes: &mut Changes) {
        let callbacks = self.watchers.callbacks.get().filter(|_| received.needs_callback);
        match received.notice {
            Notice::Catalogue => changes.is_catalogue_stale = true,
            Notice::PlanChanged(name) => changes.plans.push((name, callbacks.is_some())),
            Notice::SdmDataChanged(imsi) => {
                if callbacks.is_some() {
                    changes.sdm_subscribers.push(imsi);
                }
            }
            Notice::Cancellation(cancellation) => {
                let connected = self.watchers.mailboxes_of(&cancellation.node, cancellation.kind);
                let callbacks = callbacks.filter(|it| it.kinds.contains(&cancellation.kind));
                for mailbox in connected.iter().chain(callbacks) {
                    mailbox.send(NodeEvent::Cancel(cancellation.clone()));
                }
            }
            Notice::Changed { imsi, kind, node } => {
                if !self.watchers.mailboxes_of(&node, kind).is_empty() {
                    changes.stale_locations.push(StaleLocation { imsi, kind, node });
                }
            }
        }
    }

    async fn handle_changes(&self, changes: Changes) -> Result<()> {
        if changes.is_catalogue_stale {
            self.catalogue.reload().await?;
        }
        for (name, notifies_sdm) in changes.plans {
            self.changed_plans.add(name, notifies_sdm);
        }
        self.send_subscriber_data(changes.stale_locations, changes.sdm_subscribers).await
    }

    async fn send_subscriber_data(
        &self,
        stale_locations: Vec<StaleLocation>,
        sdm_subscribers: Vec<Imsi>,
    ) -> Result<()> {
        let mut imsis: Vec<_> = stale_locations.iter().map(|stale| stale.imsi).collect();
        imsis.extend(&sdm_subscribers);
        if imsis.is_empty() {
            return Ok(());
        }
        let mut tx = self.store.snapshot().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let catalogue = self.catalogue.with_plans_of(&subscribers, &mut tx).await?;
        let with_sdm: Vec<_> =
            subscribers.iter().filter(|it| sdm_subscribers.contains(&it.row.imsi)).collect();
        send_sdm_notifications(&self.watchers, &with_sdm, &catalogue, &mut tx).await?;
        for StaleLocation { imsi, kind, node } in stale_locations {
            // Since the notice, the subscriber may have been deleted, or may have left the node.
            let Ok(stored) = find_subscriber(&mut subscribers, imsi) else { continue };
            let Some(location) = stored.locations.get(&kind).filter(|it| it.node == node) else {
                continue;
            };
            for mailbox in self.watchers.mailboxes_of(&node, kind) {
                let subscription = Box::new(catalogue.subscription(stored)?);
                mailbox.send(NodeEvent::Changed { kind, location: location.clone(), subscription });
            }
        }
        Ok(())
    }
}
