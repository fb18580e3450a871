//! Sending a changed plan to the nodes that serve its subscribers, at a pace that they can take.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use aucd_model::{PlanName, Result, SubscriberFilter};
use aucd_store::StoredSubscriber;
use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};

use crate::{Centre, NodeEvent, catalogue::Catalogue, watch::Mailbox};

const PAGE: u32 = 256;
/// Between two pages, so that a sweep through other plans' subscribers leaves the database free.
const LEAST_PAUSE: Duration = Duration::from_millis(5);
/// 2,000 a second.
const PAUSE_FOR_EACH: Duration = Duration::from_micros(500);
/// A connection that takes nothing for this long is left out, so that the others are not held up.
const PATIENCE: Duration = Duration::from_secs(10);

/// For each plan, whether it falls to this replica to call its followers back.
type Changes = BTreeMap<PlanName, bool>;

#[derive(Default)]
pub(crate) struct ChangedPlans {
    names: Mutex<Changes>,
    news: Notify,
}

impl ChangedPlans {
    pub(crate) fn note(&self, name: PlanName, calls_back: bool) {
        *self.names.lock().unwrap_or_else(PoisonError::into_inner).entry(name).or_default() |=
            calls_back;
        self.news.notify_one();
    }

    async fn take(&self) -> Changes {
        self.news.notified().await;
        std::mem::take(&mut self.names.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Centre {
    /// Each replica serves the nodes that are connected to it.
    pub(crate) async fn sweep_plans(&self) {
        loop {
            let names = self.changed_plans.take().await;
            let mut filter = SubscriberFilter::default();
            let mut stuck = Vec::new();
            while self.watchers.any_follows_plans() || names.values().any(|calls_back| *calls_back)
            {
                match self.sweep_page(&names, &mut filter, &mut stuck).await {
                    Ok(true) => {}
                    Ok(false) => break,
                    Err(_) => sleep(Duration::from_secs(1)).await,
                }
            }
        }
    }

    /// False after the last page.
    async fn sweep_page(
        &self,
        names: &Changes,
        filter: &mut SubscriberFilter,
        stuck: &mut Vec<Arc<Mailbox>>,
    ) -> Result<bool> {
        let change = |catalogue: &Catalogue, stored: &StoredSubscriber| {
            names.get(catalogue.plan_name(stored.row.plan)?)
        };
        let reading = async {
            let mut tx = self.store.snapshot().await?;
            let page = tx.list_subscribers(filter, PAGE).await?;
            let catalogue = self.catalogue_for(&page, &mut tx).await?;
            let ours: Vec<_> =
                page.iter().filter(|it| change(&catalogue, it) == Some(&true)).collect();
            let told = self.tell_followers(&ours, &catalogue, &mut tx).await?;
            Ok((catalogue, page, told))
        };
        let (catalogue, page, mut events) = self.in_time(reading).await?;
        let Some(last) = page.last() else { return Ok(false) };
        filter.after = Some(last.row.imsi);

        let is_affected = |stored: &&StoredSubscriber| change(&catalogue, stored).is_some();
        let callbacks = self.watchers.callbacks.get().filter(|it| !is_among(it, stuck));
        let mut mailboxes: Vec<_> = callbacks.cloned().into_iter().collect();
        for stored in page.iter().filter(is_affected) {
            for (&kind, location) in stored.locations.iter().filter(|(kind, _)| kind.uses_plan()) {
                for mailbox in self.watchers.of(&location.node, kind) {
                    if mailbox.follows_plans() && !is_among(&mailbox, stuck) {
                        let subscription = Box::new(catalogue.subscription(stored)?);
                        mailbox.give(NodeEvent::Changed {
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
        sleep(LEAST_PAUSE.max(PAUSE_FOR_EACH * events)).await;
        for mailbox in mailboxes {
            if timeout(PATIENCE, mailbox.wait_for_room()).await.is_err() {
                tracing::warn!("a node is too slow for a changed plan, and keeps the old one");
                stuck.push(mailbox);
            }
        }
        Ok(true)
    }
}

fn is_among(mailbox: &Arc<Mailbox>, others: &[Arc<Mailbox>]) -> bool {
    others.iter().any(|other| Arc::ptr_eq(other, mailbox))
}
