//! Which connections watch for the events of which nodes.

use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
};

use aucd_access::Listening;
use aucd_model::{Cancellation, Error, LocationKind, NodeName, Result};
use tokio::sync::Notify;

use super::mailbox::{Mailbox, is_stored};

const MAX_WATCHERS_PER_NODE: usize = 64;

/// The mailboxes of all the connections to this replica.
#[derive(Default)]
pub(super) struct Watchers {
    mailboxes: Mutex<HashMap<NodeName, Vec<Arc<Mailbox>>>>,
    /// The mailbox for nodes that keep no connection open, and are called back.
    pub(super) callbacks: OnceLock<Arc<Mailbox>>,
    /// The pending cancellations that nodes have confirmed, and that are still to be deleted.
    confirmed: Mutex<Vec<Cancellation>>,
    /// Notified when a node is newly watched, or has confirmed a pending cancellation.
    pub(super) poll_wanted: Notify,
}

impl Watchers {
    pub(super) fn mailboxes_of(&self, node: &NodeName, kind: LocationKind) -> Vec<Arc<Mailbox>> {
        let mut mailboxes = lock(&self.mailboxes).get(node).cloned().unwrap_or_default();
        mailboxes.retain(|mailbox| mailbox.kinds.contains(&kind));
        mailboxes
    }

    pub(super) fn any_wants_plan_changes(&self) -> bool {
        lock(&self.mailboxes).values().flatten().any(|mailbox| mailbox.wants_plan_changes())
    }

    pub(super) fn mailboxes_by_node(&self) -> HashMap<NodeName, Vec<Arc<Mailbox>>> {
        lock(&self.mailboxes).clone()
    }

    pub(super) fn take_confirmed(&self) -> Vec<Cancellation> {
        std::mem::take(&mut lock(&self.confirmed))
    }
}

/// One connection's interest in the events of some nodes. It ends when this is dropped.
pub struct Watcher {
    watchers: Arc<Watchers>,
    mailbox: Arc<Mailbox>,
    nodes: Mutex<HashSet<NodeName>>,
    max_nodes: usize,
}

impl Watcher {
    pub(super) fn new(watchers: Arc<Watchers>, mailbox: Arc<Mailbox>, max_nodes: usize) -> Self {
        Self { watchers, mailbox, nodes: Mutex::default(), max_nodes }
    }

    /// Starts to watch one more node. Its pending cancellations follow shortly.
    pub fn add(&self, listening: &Listening) -> Result<()> {
        let node = listening.node();
        let mut nodes = lock(&self.nodes);
        if nodes.contains(node) {
            return Ok(());
        }
        if nodes.len() >= self.max_nodes {
            return Err(Error::Limit(format!("a connection serves {} nodes", self.max_nodes)));
        }
        let mut all = lock(&self.watchers.mailboxes);
        let mailboxes = all.entry(node.clone()).or_default();
        if mailboxes.len() >= MAX_WATCHERS_PER_NODE {
            let reason = format!("{node} has {MAX_WATCHERS_PER_NODE} watchers already");
            return Err(Error::Limit(reason));
        }
        mailboxes.push(self.mailbox.clone());
        nodes.insert(node.clone());
        self.watchers.poll_wanted.notify_one();
        Ok(())
    }

    /// Reports that the node has received this cancellation, so that the store need not keep it.
    pub fn confirm(&self, cancellation: Cancellation) {
        if is_stored(&cancellation) {
            lock(&self.watchers.confirmed).push(cancellation);
            self.watchers.poll_wanted.notify_one();
        }
    }

    /// Reports that this cancellation did not reach the node. If it is stored as pending, it comes
    /// again within seconds.
    pub fn retry(&self, cancellation: &Cancellation) {
        self.mailbox.forget_cancellation(cancellation);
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

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
