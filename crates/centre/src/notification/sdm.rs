//! Notifying the holders of SDM subscriptions that a subscriber's data has changed.

use aucd_model::{ContextKind, Result};
use aucd_store::{StoredSubscriber, Tx};

use super::{NodeEvent, watchers::Watchers};
use crate::catalogue::Catalogue;

/// Sends one event for each of these subscribers that has SDM subscriptions, and returns how many
/// that was.
pub(super) async fn send_sdm_notifications(
    watchers: &Watchers,
    subscribers: &[&StoredSubscriber],
    catalogue: &Catalogue,
    tx: &mut Tx,
) -> Result<u32> {
    let Some(mailbox) = watchers.callbacks.get().filter(|_| !subscribers.is_empty()) else {
        return Ok(0);
    };
    let imsis: Vec<_> = subscribers.iter().map(|stored| stored.row.imsi).collect();
    let mut records = tx.context_records(&imsis, ContextKind::SdmSubscription).await?;
    let events = records.len() as u32;
    for stored in subscribers {
        if let Some(sdm_subscriptions) = records.remove(&stored.row.imsi) {
            let subscription = Box::new(catalogue.subscription(stored)?);
            mailbox.send(NodeEvent::SdmDataChanged { subscription, sdm_subscriptions });
        }
    }
    Ok(events)
}
