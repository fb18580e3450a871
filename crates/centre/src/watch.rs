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
        self.nodes.push(node.clone());
        self.watchers.lock().entry(node.clone()).or_default().push(self.mailbox.clone());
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
            most_nodes: self.settings.nodes,
        }
    }

    pub(crate) async fn relay(&self, mut notices: broadcast::Receiver<Notice>) {
        loop {
            match notices.recv().await {
                Ok(notice) => {
                    if let Err(error) = self.in_time(self.act_on(notice)).await {
                        tracing::warn!(%error, "a notice was lost");
                    }
                }
                Err(broadcast::error::RecvError::Lagged(lost)) => {
                    tracing::warn!(lost, "notices were lost")
                }
                Err(broadcast::error::RecvError::Closed) => return,
            }
        }
    }

    async fn act_on(&self, notice: Notice) -> Result<()> {
        let Notice::Subscriber { imsi, domain, node, cancel } = notice else {
            return self.reload_catalogue().await;
        };
        let Some(mailboxes) = self.watchers.lock().get(&node).cloned() else { return Ok(()) };
        let event = match cancel {
            Some(reason) => NodeEvent::Cancel { node, domain, imsi, reason },
            None => match self.store.snapshot().await?.subscriber(imsi).await? {
                Some(it) => {
                    NodeEvent::Changed { node, domain, subscriber: Box::new(it.subscriber) }
                }
                None => return Ok(()),
            },
        };
        for mailbox in mailboxes {
            if mailbox.sender.try_send(event.clone()).is_err() {
                mailbox.has_overflowed.store(true, Ordering::Relaxed);
            }
        }
        Ok(())
    }
}
