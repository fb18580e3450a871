//! Cancellations and changed data, on their way to serving nodes.
//!
//! A transaction announces a change with a notice, which reaches every replica. There the notifier
//! turns it into a [`NodeEvent`], in the mailbox of each connection that watches the node.

mod announce;
mod mailbox;
mod notifier;
mod pending_cancellations;
mod plan_sweep;
mod sdm;
mod watchers;

use std::sync::Arc;

use aucd_model::{LocationKind, Result};
use aucd_store::{ReceivedNotice, Store};
use futures_util::Stream;
use tokio::sync::broadcast;

pub(crate) use self::announce::{announce_edit, cancel_locations};
use self::{
    mailbox::Mailbox,
    notifier::Notifier,
    pending_cancellations::PendingCancellations,
    plan_sweep::{ChangedPlans, PlanSweep},
    watchers::Watchers,
};
pub use self::{mailbox::NodeEvent, watchers::Watcher};
use crate::{background::BackgroundTasks, catalogue::CatalogueCache, settings::Settings};

/// Lets front ends watch for the events of their nodes.
pub struct Notification {
    store: Arc<Store>,
    watchers: Arc<Watchers>,
    nodes_per_watcher: usize,
}

impl Notification {
    pub(crate) fn start(
        store: &Arc<Store>,
        catalogue: &Arc<CatalogueCache>,
        notices: broadcast::Receiver<ReceivedNotice>,
        settings: &Settings,
        tasks: &BackgroundTasks,
    ) -> Self {
        let watchers = Arc::new(Watchers::default());
        let changed_plans = Arc::new(ChangedPlans::default());
        let plan_sweep = PlanSweep {
            store: store.clone(),
            catalogue: catalogue.clone(),
            watchers: watchers.clone(),
            changed_plans: changed_plans.clone(),
            deadline: settings.deadline,
        };
        let notifier = Notifier {
            store: store.clone(),
            catalogue: catalogue.clone(),
            watchers: watchers.clone(),
            changed_plans,
            pending_cancellations: PendingCancellations::new(store.clone(), watchers.clone()),
            deadline: settings.deadline,
        };
        tasks.spawn(plan_sweep.run());
        tasks.spawn(notifier.run(notices));
        Self { store: store.clone(), watchers, nodes_per_watcher: settings.nodes_per_caller() }
    }

    /// Returns a watcher for nodes of these kinds, and the stream of its events. An error in the
    /// stream says that some events were lost, because they were not taken in time.
    pub fn watch(
        &self,
        kinds: &'static [LocationKind],
    ) -> (Watcher, impl Stream<Item = Result<NodeEvent>> + Send + use<>) {
        let (mailbox, events) = Mailbox::open(kinds);
        (Watcher::new(self.watchers.clone(), mailbox, self.nodes_per_watcher), events)
    }

    /// Like [`Self::watch`], for a front end that calls nodes back. It gets the events of all nodes
    /// of these kinds, and those for SDM subscriptions.
    ///
    /// When several replicas watch in this way, an event comes to the replica that caused it. A
    /// cancellation that stays pending comes to any of them.
    pub fn watch_for_callbacks(
        &self,
        kinds: &'static [LocationKind],
    ) -> (Watcher, impl Stream<Item = Result<NodeEvent>> + Send + use<>) {
        let (mailbox, events) = Mailbox::open(kinds);
        self.watchers.callbacks.get_or_init(|| mailbox.clone());
        self.store.claim_callbacks();
        (Watcher::new(self.watchers.clone(), mailbox, self.nodes_per_watcher), events)
    }
}
