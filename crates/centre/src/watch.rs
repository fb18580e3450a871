//! Getting word to a serving node, on whichever replica it is connected.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
};

use aucd_aka::Imsi;
use aucd_store::{CancelReason, Domain, NodeName, Notice, Subscriber};
use tokio::sync::{broadcast, mpsc};

use crate::{Centre, Error, Result};

/// Events that may wait for one connection.
const BACKLOG: usize = 4096;
const MOST_OF_ONE_NODE: usize = 64;
/// Notices that share one reading of the database.
const AT_A_TIME: usize = 1024;

#[derive(Clone, Debug)]
pub enum NodeEvent {
    Cancel { node: NodeName, domain: Domain, imsi: Imsi, reason: CancelReason },
    Changed { node: NodeName, domain: Domain, subscriber: Box<Subscriber> },
}

struct Mailbox {
    sender: mpsc::Sender<NodeEvent>,
    has_overflowed: AtomicBool,
}

#[derive(Default)]
pub(crate) struct Watchers(Mutex<HashMap<NodeName, Vec<Arc<Mailbox>>>>);

impl Watchers {
    fn lock(&self) -> MutexGuard<'_, HashMap<NodeName, Vec<Arc<Mailbox>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn tell(&self, node: &NodeName, event: &NodeEvent) {
        for mailbox in self.lock().get(node).into_iter().flatten() {
            if mailbox.sender.try_send(event.clone()).is_err() {
                mailbox.has_overflowed.store(true, Ordering::Relaxed);
            }
        }
    }
}

/// One connection's interest in the events of some nodes. A node that nobody watches misses them.
pub struct Watcher {
    watchers: Arc<Watchers>,
    mailbox: Arc<Mailbox>,
    receiver: mpsc::Receiver<NodeEvent>,
    nodes: Vec<NodeName>,
    most_nodes: usize,
}

impl Watcher {
    pub fn add(&mut self, node: &NodeName) -> Result<()> {
        if self.nodes.contains(node) {
            return Ok(());
        }
        if self.nodes.len() >= self.most_nodes {
            return Err(Error::Limit(format!("a connection serves {} nodes", self.most_nodes)));
        }
        let mut watchers = self.watchers.lock();
        let mailboxes = watchers.entry(node.clone()).or_default();
        if mailboxes.len() >= MOST_OF_ONE_NODE {
            return Err(Error::Limit(format!("{node} has {MOST_OF_ONE_NODE} watchers already")));
        }
        mailboxes.push(self.mailbox.clone());
        self.nodes.push(node.clone());
        Ok(())
    }

    /// Fails once events have been lost because they were not taken in time. Safe to cancel.
    pub async fn next(&mut self) -> Result<NodeEvent> {
        let lost = || Error::Limit(format!("more than {BACKLOG} events were left unread"));
        if self.mailbox.has_overflowed.load(Ordering::Relaxed) && self.receiver.is_empty() {
            return Err(lost());
        }
        self.receiver.recv().await.ok_or_else(lost)
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let mut watchers = self.watchers.lock();
        for node in &self.nodes {
            let mailboxes = watchers.entry(node.clone()).or_default();
            mailboxes.retain(|mailbox| !Arc::ptr_eq(mailbox, &self.mailbox));
            if mailboxes.is_empty() {
                watchers.remove(node);
            }
        }
    }
}

impl Centre {
    pub fn watcher(&self) -> Watcher {
        let (sender, receiver) = mpsc::channel(BACKLOG);
        Watcher {
            watchers: self.watchers.clone(),
            mailbox: Arc::new(Mailbox { sender, has_overflowed: AtomicBool::new(false) }),
            receiver,
            nodes: Vec::new(),
            most_nodes: self.settings.nodes_per_caller(),
        }
    }

    pub(crate) async fn relay(&self, mut notices: broadcast::Receiver<Notice>) {
        loop {
            let mut batch = match notices.recv().await {
                Ok(first) => vec![first],
                Err(broadcast::error::RecvError::Lagged(lost)) => {
                    tracing::warn!(lost, "notices were lost");
                    continue;
                }
                Err(broadcast::error::RecvError::Closed) => return,
            };
            let waiting = notices.len().min(AT_A_TIME);
            batch.extend((0..waiting).filter_map(|_| notices.try_recv().ok()));
            if let Err(error) = self.in_time(self.act_on(batch)).await {
                tracing::warn!(%error, "notices were lost");
            }
        }
    }

    /// Cancellations go first, since they need no database.
    async fn act_on(&self, notices: Vec<Notice>) -> Result<()> {
        let (mut changed, mut is_catalogue_stale) = (Vec::new(), false);
        for notice in notices {
            match notice {
                Notice::Catalogue => is_catalogue_stale = true,
                Notice::Subscriber { imsi, domain, node, cancel: Some(reason) } => {
                    self.watchers
                        .tell(&node.clone(), &NodeEvent::Cancel { node, domain, imsi, reason });
                }
                Notice::Subscriber { imsi, domain, node, cancel: None } => {
                    changed.extend(
                        self.watchers.lock().contains_key(&node).then_some((imsi, domain, node)),
                    );
                }
            }
        }
        if is_catalogue_stale {
            self.reload_catalogue().await?;
        }
        if changed.is_empty() {
            return Ok(());
        }
        let imsis: Vec<_> = changed.iter().map(|(imsi, ..)| *imsi).collect();
        let stored = self.store.snapshot().await?.subscribers(&imsis).await?;
        for (imsi, domain, node) in changed {
            let Ok(found) = stored.binary_search_by_key(&imsi, |it| it.subscriber.imsi) else {
                continue;
            };
            let mut subscriber = Box::new(stored[found].subscriber.clone());
            // It may have left since.
            if subscriber.location_mut(domain).as_ref().is_some_and(|it| it.node == node) {
                self.watchers.tell(&node.clone(), &NodeEvent::Changed { node, domain, subscriber });
            }
        }
        Ok(())
    }
}
