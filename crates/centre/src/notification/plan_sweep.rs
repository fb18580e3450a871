//! Sending a changed plan to the nodes that serve its subscribers, at a pace that they can take.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use aucd_model::{PlanName, Result, SubscriberFilter};
use aucd_store::{Store, StoredSubscriber};
use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};

use super::{NodeEvent, mailbox::Mailbox, sdm::send_sdm_notifications, watchers::Watchers};
use crate::{
    catalogue::{Catalogue, CatalogueCache},
    deadline::within,
};

const PAGE_SIZE: u32 = 256;
/// The shortest pause between two pages, so that a sweep through other plans' subscribers leaves
/// the database free.
const MIN_PAUSE: Duration = Duration::from_millis(5);
/// This pause limits a sweep to 2,000 events a second.
const PAUSE_PER_EVENT: Duration = Duration::from_micros(500);
/// How long a sweep waits before it reads a page again that it failed to read.
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// A connection that takes nothing for this long is left out, so that the others are not held up.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);

/// For each changed plan, whether this replica has to notify its subscribers' SDM subscriptions.
type Changes = BTreeMap<PlanName, bool>;

/// The plans that have changed since the last sweep began.
#[derive(Default)]
pub(super) struct ChangedPlans {
    changes: Mutex<Changes>,
    added: Notify,
}

impl ChangedPlans {
    pub(super) fn add(&self, name: PlanName, notifies_sdm: bool) {
        let mut changes = self.changes.lock().unwrap_or_else(PoisonError::into_inner);
        *changes.entry(name).or_default() |= notifies_sdm;
        drop(changes);
        self.added.notify_one();
    }

    /// Waits until a plan has changed.
    async fn take(&self) -> Changes {
        self.added.notified().await;
        std::mem::take(&mut self.changes.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// The task that goes through all subscribers after a plan has changed. Each replica runs one, for
/// the nodes that are connected to it.
pub(super) struct PlanSweep {
    pub(super) store: Arc<Store>,
    pub(super) catalogue: Arc<CatalogueCache>,
    pub(super) watchers: Arc<Watchers>,
    pub(super) changed_plans: Arc<ChangedPlans>,
    pub(super) deadline: Duration,
}

impl PlanSweep {
    pub(super) async fn run(self) {
        loop {
            let changes = self.changed_plans.take().await;
            let mut filter = SubscriberFilter::default();
            let mut stalled = Vec::new();
            let notifies_sdm = changes.values().any(|notifies_sdm| *notifies_sdm);
            while self.watchers.any_wants_plan_changes() || notifies_sdm {
                match self.sweep_page(&changes, &mut filter, &mut stalled).await {
                    Ok(true) => {}
                    Ok(false) => break,
                    Err(_) => sleep(RETRY_DELAY).await,
                }
            }
        }
    }

    /// Sends the events of the page after `filter.after`, and returns false if there was no such
    /// page. The mailboxes in `stalled` are left out, and those that stall now are added to it.
    async fn sweep_page(
        &self,
        changes: &Changes,
        filter: &mut SubscriberFilter,
        stalled: &mut Vec<Arc<Mailbox>>,
    ) -> Result<bool> {
        let change = |catalogue: &Catalogue, stored: &StoredSubscriber| {
            changes.get(catalogue.plan_name(stored.row.plan)?)
        };
        let reading = async {
            let mut tx = self.store.snapshot().await?;
            let page = tx.list_subscribers(filter, PAGE_SIZE).await?;
            let catalogue = self.catalogue.with_plans_of(&page, &mut tx).await?;
            let with_sdm: Vec<_> =
                page.iter().filter(|it| change(&catalogue, it) == Some(&true)).collect();
            let events =
                send_sdm_notifications(&self.watchers, &with_sdm, &catalogue, &mut tx).await?;
            Ok((catalogue, page, events))
        };
        let (catalogue, page, mut events) = within(self.deadline, reading).await?;
        let Some(last) = page.last() else { return Ok(false) };
        filter.after = Some(last.row.imsi);

        let is_affected = |stored: &&StoredSubscriber| change(&catalogue, stored).is_some();
        let callbacks = self.watchers.callbacks.get().filter(|it| !is_among(it, stalled));
        let mut mailboxes: Vec<_> = callbacks.cloned().into_iter().collect();
        for stored in page.iter().filter(is_affected) {
            for (&kind, location) in stored.locations.iter().filter(|(kind, _)| kind.uses_plan()) {
                for mailbox in self.watchers.mailboxes_of(&location.node, kind) {
                    if mailbox.wants_plan_changes() && !is_among(&mailbox, stalled) {
                        let subscription = Box::new(catalogue.subscription(stored)?);
                        mailbox.send(NodeEvent::Changed {
                            kind,
                            location: location.clone(),
                            subscription,
                        });
                        events += 1;
                        if !is_among(&mailbox, &mailboxes) {
                            mailboxes.push(mailbox);
                        }
                    }
                }
            }
        }

        // The wait comes before the next reading, so that no older data overtakes an edit.
        sleep(MIN_PAUSE.max(PAUSE_PER_EVENT * events)).await;
        for mailbox in mailboxes {
            if timeout(STALL_TIMEOUT, mailbox.wait_for_room()).await.is_err() {
                tracing::warn!("a node is too slow for a changed plan, and keeps the old one");
                stalled.push(mailbox);
            }
        }
        Ok(true)
    }
}

fn is_among(mailbox: &Arc<Mailbox>, others: &[Arc<Mailbox>]) -> bool {
    others.iter().any(|other| Arc::ptr_eq(other, mailbox))
}
