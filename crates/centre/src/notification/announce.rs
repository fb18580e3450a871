//! What a transaction announces to serving nodes when it changes a subscriber. Nothing is sent
//! unless the transaction commits.

use aucd_model::{Cancellation, LocationKind};
use aucd_store::{Notice, StoredSubscriber, Tx};

/// Cancels the subscriber at those of its serving nodes whose kind is chosen.
pub(crate) fn cancel_locations(
    stored: &mut StoredSubscriber,
    is_chosen: impl Fn(LocationKind) -> bool,
    tx: &mut Tx,
) {
    for (kind, location) in stored.locations.extract_if(.., |kind, _| is_chosen(*kind)) {
        tx.cancel(Cancellation::new(stored.row.imsi, kind, location, None));
    }
}

/// Tells the serving nodes what the changes to a subscriber's row mean for them.
pub(crate) fn announce_edit(stored: &mut StoredSubscriber, tx: &mut Tx) {
    let after = stored.row.clone();
    cancel_locations(stored, |kind| after.details.admit(after.imsi, kind.domain()).is_err(), tx);
    let before = stored.row_as_read();
    let has_new_number = before.details.msisdn != after.details.msisdn;
    let has_new_sessions = before.plan != after.plan
        || before.details.apns != after.details.apns
        || before.details.addresses != after.details.addresses;
    if has_new_number || has_new_sessions {
        tx.notify_sdm_subscriptions(after.imsi);
    }
    for (&kind, location) in &stored.locations {
        if has_new_number || has_new_sessions && kind != LocationKind::Vlr {
            tx.announce(Notice::Changed { imsi: after.imsi, kind, node: location.node.clone() });
        }
    }
}
