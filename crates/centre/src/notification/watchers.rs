//! The connections that wait for word about their nodes.

use std::{
    collections::{HashMap, HashSet},
    sync::{
        Arc, Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use aucd_access::Listening;
use aucd_model::{
    CancelReason, Cancellation, ContextRecord, Error, Location, LocationKind, NodeName, Result,
    Subscription,
};
use futures_util::{Stream, stream};
use tokio::sync::{Notify, mpsc};

use crate::Centre;

/// Events that may wait for one connection.
const BACKLOG: usize = 4096;
const MOST_OF_ONE_NODE: usize = 64;

#[derive(Clone, Debug)]
pub enum NodeEvent {
    /// A withdrawal comes again on a later connection, until it is [confirmed](Watcher::confirm).
    Cancel(Cancellation),
    Changed {
        kind: LocationKind,
        location: Location,
        subscription: Box<Subscription>,
    },
    /// A subscriber with followers has changed. Only [`Centre::watch_for_callbacks`] brings it.
    SdmDataChanged {
        subscription: Box<Subscription>,
        sdm_subscriptions: Vec<ContextRecord>,
    },
}

pub(crate) struct Mailbox {
    pub(crate) kinds: &'static [LocationKind],
    sender: mpsc::Sender<NodeEvent>,
    has_overflowed: AtomicBool,
    /// The stored withdrawals that it has been given, so that it gets each once.
    given: Mutex<HashSet<Cancellation>>,
}

impl Mailbox {
    pub(crate) fn give(&self, event: NodeEvent) {
        if let NodeEvent::Cancel(cancellation) = &event
            && cancellation.reason() == CancelReason::Withdrawn
            && !lock(&self.given).insert(cancellation.clone())
        {
            return;
        }
        match self.sender.try_send(event).map_err(|refused| refused.into_inner()) {
            Ok(()) => {}
            // It is stored, and comes again.
            Err(NodeEvent::Cancel(withdrawal))
                if withdrawal.reason() == CancelReason::Withdrawn =>
            {
                lock(&self.given).remove(&withdrawal);
            }
            Err(_) => self.has_overflowed.store(true, Ordering::Relaxed),
        }
    }

    /// Whether it can take an event that could also wait, and still has room for those that cannot.
    pub(crate) fn has_room(&self) -> bool {
        self.sender.capacity() > BACKLOG / 2
    }

    pub(crate) async fn wait_for_room(&self) {
        while !self.has_room() && !self.sender.is_closed() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// An SGSN on GSUP or gRPC is told nothing that a plan holds.
    pub(crate) fn follows_plans(&self) -> bool {
        self.kinds.contains(&LocationKind::Mme)
    }

    pub(crate) fn forget_withdrawals(&self, is_gone: impl Fn(&Cancellation) -> bool) {
        lock(&self.given).retain(|withdrawal| !is_gone(withdrawal));
    }
}

#[derive(Default)]
pub(crate) struct Watchers {
    mailboxes: Mutex<HashMap<NodeName, Vec<Arc<Mailbox>>>>,
    /// For nodes that keep no connection open, and are called back.
    pub(crate) callbacks: OnceLock<Arc<Mailbox>>,
    confirmed: Mutex<Vec<Cancellation>>,
    /// Notified when a node has come, or has confirmed a withdrawal.
    pub(crate) news: Notify,
}

impl Watchers {
    pub(crate) fn of(&self, node: &NodeName, kind: LocationKind) -> Vec<Arc<Mailbox>> {
        let mut mailboxes = lock(&self.mailboxes).get(node).cloned().unwrap_or_default();
        mailboxes.retain(|mailbox| mailbox.kinds.contains(&kind));
        mailboxes
    }

    pub(crate) fn any_follows_plans(&self) -> bool {
        lock(&self.mailboxes).values().flatten().any(|mailbox| mailbox.follows_plans())
    }

    pub(crate) fn all(&self) -> HashMap<NodeName, Vec<Arc<Mailbox>>> {
        lock(&self.mailboxes).clone()
    }

    pub(crate) fn take_confirmed(&self) -> Vec<Cancellation> {
        std::mem::take(&mut lock(&self.confirmed))
    }
}

/// One connection's interest in the events of some nodes. It ends when this is dropped.
pub struct Watcher {
    watchers: Arc<Watchers>,
    mailbox: Arc<Mailbox>,
    nodes: Mutex<HashSet<NodeName>>,
    most_nodes: usize,
}

impl Watcher {
    pub fn add(&self, listening: &Listening) -> Result<()> {
        let node = listening.node();
        let mut nodes = lock(&self.nodes);
        if nodes.contains(node) {
            return Ok(());
        }
        if nodes.len() >= self.most_nodes {
            return Err(Error::Limit(format!("a connection serves {} nodes", self.most_nodes)));
        }
        let mut all = lock(&self.watchers.mailboxes);
        let mailboxes = all.entry(node.clone()).or_default();
        if mailboxes.len() >= MOST_OF_ONE_NODE {
            return Err(Error::Limit(format!("{node} has {MOST_OF_ONE_NODE} watchers already")));
        }
        mailboxes.push(self.mailbox.clone());
        nodes.insert(node.clone());
        self.watchers.news.notify_one();
        Ok(())
    }

    /// The node has this cancellation, so it need not be kept.
    pub fn confirm(&self, cancellation: Cancellation) {
        if cancellation.reason() == CancelReason::Withdrawn {
            lock(&self.watchers.confirmed).push(cancellation);
            self.watchers.news.notify_one();
        }
    }

    /// This cancellation did not reach the node. A withdrawal comes again within seconds.
    pub fn retry(&self, cancellation: &Cancellation) {
        lock(&self.mailbox.given).remove(cancellation);
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let nodes = lock(&self.nodes);
        let mut all = lock(&self.watchers.mailboxes);
        for node in nodes.iter() {
            let mailboxes = all.entry(node.clone()).or_default();
            mailboxes.retain(|mailbox| !Arc::ptr_eq(mailbox, &self.mailbox));
            if mailboxes.is_empty() {
                all.remove(node);
            }
        }
    }
}

impl Centre {
    /// A watcher for nodes of these kinds, and its events. An error among them says that some
    /// have been lost, because they were not taken in time.
    pub fn watch(
        &self,
        kinds: &'static [LocationKind],
    ) -> (Watcher, impl Stream<Item = Result<NodeEvent>> + Send + use<>) {
        let (sender, mut receiver) = mpsc::channel(BACKLOG);
        let mailbox = Arc::new(Mailbox {
            kinds,
            sender,
            has_overflowed: AtomicBool::new(false),
            given: Mutex::default(),
        });
        let watcher = Watcher {
            watchers: self.watchers.clone(),
            mailbox: mailbox.clone(),
            nodes: Mutex::default(),
            most_nodes: self.settings.nodes_per_caller(),
        };
        let events = stream::poll_fn(move |context| {
            if receiver.is_empty() && mailbox.has_overflowed.swap(false, Ordering::Relaxed) {
                let lost = Error::Limit(format!("more than {BACKLOG} events were left unread"));
                return Some(Err(lost)).into();
            }
            receiver.poll_recv(context).map(|event| event.map(Ok))
        });
        (watcher, events)
    }

    /// Likewise for all nodes of these kinds, and for followers. Of several replicas that watch
    /// so, an event comes to the one that caused it. A withdrawal that waits comes to any.
    pub fn watch_for_callbacks(
        &self,
        kinds: &'static [LocationKind],
    ) -> (Watcher, impl Stream<Item = Result<NodeEvent>> + Send + use<>) {
        let (watcher, events) = self.watch(kinds);
        self.watchers.callbacks.get_or_init(|| watcher.mailbox.clone());
        self.store.claim_callbacks();
        (watcher, events)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
