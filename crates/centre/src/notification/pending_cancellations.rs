//! Delivering the cancellations that are stored until their nodes confirm them.
//!
//! The store is polled for them whenever a node connects and every few seconds, so that one whose
//! notice was lost still arrives.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use aucd_model::{LocationKind, Result, Time};
use aucd_store::Store;

use super::{NodeEvent, watchers::Watchers};

pub(super) const POLL_INTERVAL: Duration = Duration::from_secs(5);
/// How many pending cancellations are on their way to one node. More follow as it confirms them.
const WINDOW: usize = 1024;

pub(super) struct PendingCancellations {
    store: Arc<Store>,
    watchers: Arc<Watchers>,
    /// For each kind of node that is called back, how many rows the next poll skips. The polls go
    /// round all the rows, so that those for a node that is gone hide no others.
    callback_offsets: HashMap<LocationKind, usize>,
}

impl PendingCancellations {
    pub(super) fn new(store: Arc<Store>, watchers: Arc<Watchers>) -> Self {
        Self { store, watchers, callback_offsets: HashMap::new() }
    }

    pub(super) async fn poll(&mut self) -> Result<()> {
        self.delete_confirmed().await?;
        self.send_for_callback().await?;
        self.send_to_connected_nodes().await
    }

    async fn delete_confirmed(&self) -> Result<()> {
        let confirmed = self.watchers.take_confirmed();
        if confirmed.is_empty() {
            return Ok(());
        }
        let mut tx = self.store.begin().await?;
        tx.delete_pending_cancellations(&confirmed).await?;
        Ok(tx.commit().await?)
    }

    /// Cancellations newer than [`POLL_INTERVAL`] are left to the replica that made them.
    async fn send_for_callback(&mut self) -> Result<()> {
        let Some(mailbox) = self.watchers.callbacks.get() else { return Ok(()) };
        let before = Time::now().minus(POLL_INTERVAL);
        for &kind in mailbox.kinds {
            let offset = self.callback_offsets.remove(&kind).unwrap_or(0);
            let mut tx = self.store.snapshot().await?;
            let pending = tx.pending_cancellations_of_kind(kind, before, offset, WINDOW).await?;
            drop(tx);
            if pending.len() == WINDOW {
                self.callback_offsets.insert(kind, offset + WINDOW);
            } else if offset == 0 {
                let remaining: HashSet<_> = pending.iter().collect();
                mailbox.forget_cancellations(|it| {
                    it.kind == kind && it.time < before && !remaining.contains(it)
                });
            }
            for cancellation in pending.into_iter().take_while(|_| mailbox.has_room()) {
                mailbox.send(NodeEvent::Cancel(cancellation));
            }
        }
        Ok(())
    }

    async fn send_to_connected_nodes(&self) -> Result<()> {
        let watched = self.watchers.mailboxes_by_node();
        if watched.is_empty() {
            return Ok(());
        }
        let names: Vec<_> = watched.keys().cloned().collect();
        let nodes_with_pending =
            self.store.snapshot().await?.nodes_with_pending_cancellations(&names).await?;
        for (node, mailboxes) in watched {
            let mut pending = Vec::new();
            if nodes_with_pending.contains(&node) {
                pending = self.store.snapshot().await?.pending_cancellations(&node, WINDOW).await?;
            }
            if pending.len() < WINDOW {
                let remaining: HashSet<_> = pending.iter().collect();
                for mailbox in mailboxes {
                    mailbox.forget_cancellations(|it| it.node == node && !remaining.contains(it));
                }
            }
            for cancellation in pending {
                for mailbox in self.watchers.mailboxes_of(&node, cancellation.kind) {
                    if mailbox.has_room() {
                        mailbox.send(NodeEvent::Cancel(cancellation.clone()));
                    }
                }
            }
        }
        Ok(())
    }
}
