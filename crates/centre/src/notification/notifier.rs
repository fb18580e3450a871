//! Getting word to a serving node, on whichever replica it is connected.
//!
//! Notices bring it at once. Withdrawals are stored too, and looked for whenever a node comes and
//! every few seconds, so that one whose notice was lost still arrives.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use aucd_aka::Imsi;
use aucd_model::{ContextKind, LocationKind, NodeName, Result, Time};
use aucd_store::{Notice, ReceivedNotice, StoredSubscriber, Tx};
use tokio::{
    sync::broadcast::{self, error::RecvError},
    time::{Instant, sleep_until},
};

use crate::{Centre, NodeEvent, catalogue::Catalogue, location::find_subscriber};

/// Notices that share one reading of the database.
const AT_A_TIME: usize = 1024;
/// Stored withdrawals that are on their way to one node. The next follow as it confirms them.
const WINDOW: usize = 1024;
const LOOK_EVERY: Duration = Duration::from_secs(5);
/// So that a stream of new nodes or confirmations costs a bounded number of transactions.
const LEAST_PAUSE: Duration = Duration::from_millis(50);

/// Where the next look at the withdrawals that need a callback starts. The looks go round all of
/// them, so that those for a node that is gone hide no others.
type Offsets = HashMap<LocationKind, usize>;

/// A subscriber whose node has to be sent its data again.
struct Stale {
    imsi: Imsi,
    kind: LocationKind,
    node: NodeName,
}

impl Centre {
    pub(crate) async fn relay(&self, mut notices: broadcast::Receiver<ReceivedNotice>) {
        let mut offsets = Offsets::new();
        let mut last_look = Instant::now();
        let mut next_look = last_look + LOOK_EVERY;
        loop {
            tokio::select! {
                first = notices.recv() => match first {
                    Ok(first) => self.pass_on(first, &mut notices).await,
                    Err(RecvError::Lagged(lost)) => tracing::warn!(lost, "notices were lost"),
                    Err(RecvError::Closed) => return,
                },
                () = self.watchers.news.notified() => next_look = last_look + LEAST_PAUSE,
                () = sleep_until(next_look) => {
                    if let Err(error) = self.in_time(self.deliver_withdrawals(&mut offsets)).await {
                        tracing::debug!(%error, "stored withdrawals have to wait");
                    }
                    last_look = Instant::now();
                    next_look = last_look + LOOK_EVERY;
                }
            }
        }
    }

    /// Cancellations go first, since they need no database.
    async fn pass_on(
        &self,
        first: ReceivedNotice,
        notices: &mut broadcast::Receiver<ReceivedNotice>,
    ) {
        let waiting = notices.len().min(AT_A_TIME);
        let mut stale = Vec::new();
        let mut followed = Vec::new();
        let mut plans = Vec::new();
        let mut is_catalogue_stale = false;
        for ReceivedNotice { notice, needs_callback } in
            [first].into_iter().chain((0..waiting).filter_map(|_| notices.try_recv().ok()))
        {
            let callbacks = self.watchers.callbacks.get().filter(|_| needs_callback);
            match notice {
                Notice::Catalogue => is_catalogue_stale = true,
                Notice::PlanChanged(name) => plans.push((name, callbacks.is_some())),
                Notice::SdmDataChanged(imsi) => followed.extend(callbacks.map(|_| imsi)),
                Notice::Cancellation(cancellation) => {
                    let connected = self.watchers.of(&cancellation.node, cancellation.kind);
                    let callbacks = callbacks.filter(|it| it.kinds.contains(&cancellation.kind));
                    for mailbox in connected.iter().chain(callbacks) {
                        mailbox.give(NodeEvent::Cancel(cancellation.clone()));
                    }
                }
                Notice::Changed { imsi, kind, node } => {
                    if !self.watchers.of(&node, kind).is_empty() {
                        stale.push(Stale { imsi, kind, node });
                    }
                }
            }
        }
        let reading = async {
            if is_catalogue_stale {
                self.reload_catalogue().await?;
            }
            plans
                .into_iter()
                .for_each(|(name, calls_back)| self.changed_plans.note(name, calls_back));
            self.refresh(stale, followed).await
        };
        if let Err(error) = self.in_time(reading).await {
            tracing::warn!(%error, "notices were lost");
        }
    }

    async fn refresh(&self, stale: Vec<Stale>, followed: Vec<Imsi>) -> Result<()> {
        let imsis: Vec<_> = stale.iter().map(|it| it.imsi).chain(followed.clone()).collect();
        if imsis.is_empty() {
            return Ok(());
        }
        let mut tx = self.store.snapshot().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let catalogue = self.catalogue_for(&subscribers, &mut tx).await?;
        let followed: Vec<_> =
            subscribers.iter().filter(|it| followed.contains(&it.row.imsi)).collect();
        self.tell_followers(&followed, &catalogue, &mut tx).await?;
        for Stale { imsi, kind, node } in stale {
            // It may have been deleted, or have left, since.
            let Ok(stored) = find_subscriber(&mut subscribers, imsi) else { continue };
            let Some(location) = stored.locations.get(&kind).filter(|it| it.node == node) else {
                continue;
            };
            for mailbox in self.watchers.of(&node, kind) {
                let subscription = Box::new(catalogue.subscription(stored)?);
                mailbox.give(NodeEvent::Changed { kind, location: location.clone(), subscription });
            }
        }
        Ok(())
    }

    /// Returns how many of the subscribers have any.
    pub(crate) async fn tell_followers(
        &self,
        subscribers: &[&StoredSubscriber],
        catalogue: &Catalogue,
        tx: &mut Tx,
    ) -> Result<u32> {
        let Some(mailbox) = self.watchers.callbacks.get().filter(|_| !subscribers.is_empty())
        else {
            return Ok(0);
        };
        let imsis: Vec<_> = subscribers.iter().map(|stored| stored.row.imsi).collect();
        let mut notes = tx.context_records(&imsis, ContextKind::SdmSubscription).await?;
        let told = notes.len() as u32;
        for stored in subscribers {
            if let Some(sdm_subscriptions) = notes.remove(&stored.row.imsi) {
                let subscription = Box::new(catalogue.subscription(stored)?);
                mailbox.give(NodeEvent::SdmDataChanged { subscription, sdm_subscriptions });
            }
        }
        Ok(told)
    }

    /// The newest are left to the replica that made them.
    async fn call_back_withdrawals(&self, offsets: &mut Offsets) -> Result<()> {
        let Some(mailbox) = self.watchers.callbacks.get() else { return Ok(()) };
        let before = Time::now().minus(LOOK_EVERY);
        for &kind in mailbox.kinds {
            let skipped = offsets.remove(&kind).unwrap_or(0);
            let stored = self
                .store
                .snapshot()
                .await?
                .pending_cancellations_of_kind(kind, before, skipped, WINDOW)
                .await?;
            if stored.len() == WINDOW {
                offsets.insert(kind, skipped + WINDOW);
            } else if skipped == 0 {
                let remaining: HashSet<_> = stored.iter().collect();
                mailbox.forget_withdrawals(|it| {
                    it.kind == kind && it.time < before && !remaining.contains(it)
                });
            }
            for withdrawal in stored.into_iter().take_while(|_| mailbox.has_room()) {
                mailbox.give(NodeEvent::Cancel(withdrawal));
            }
        }
        Ok(())
    }

    async fn deliver_withdrawals(&self, offsets: &mut Offsets) -> Result<()> {
        let confirmed = self.watchers.take_confirmed();
        if !confirmed.is_empty() {
            let mut tx = self.store.begin().await?;
            tx.delete_pending_cancellations(&confirmed).await?;
            tx.commit().await?;
        }
        self.call_back_withdrawals(offsets).await?;
        let watched = self.watchers.all();
        if watched.is_empty() {
            return Ok(());
        }
        let names: Vec<_> = watched.keys().cloned().collect();
        let awaited = self.store.snapshot().await?.nodes_with_pending_cancellations(&names).await?;
        for (node, mailboxes) in watched {
            let mut stored = Vec::new();
            if awaited.contains(&node) {
                stored = self.store.snapshot().await?.pending_cancellations(&node, WINDOW).await?;
            }
            if stored.len() < WINDOW {
                let remaining: HashSet<_> = stored.iter().collect();
                for mailbox in mailboxes {
                    mailbox.forget_withdrawals(|it| it.node == node && !remaining.contains(it));
                }
            }
            for withdrawal in stored {
                for mailbox in
                    self.watchers.of(&node, withdrawal.kind).iter().filter(|it| it.has_room())
                {
                    mailbox.give(NodeEvent::Cancel(withdrawal.clone()));
                }
            }
        }
        Ok(())
    }
}
