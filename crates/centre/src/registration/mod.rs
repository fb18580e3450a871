//! The location register: which nodes serve a subscriber, the data that they may read, and the
//! records that they keep here.

mod context_records;
mod location;
mod lookup;

use std::sync::Arc;

use aucd_store::Store;

use self::{
    context_records::ContextRecordHandler, location::LocationHandler, lookup::LookupHandler,
};
use crate::{
    batching::{GroupCommitQueue, QueueStarter},
    catalogue::CatalogueCache,
    monitoring::{Monitoring, RecentRefusals},
};

/// Serves the registration requests of serving nodes. The methods that use a queue are in the file
/// of that queue's handler.
pub struct Registration {
    locations: Arc<GroupCommitQueue<LocationHandler>>,
    lookups: Arc<GroupCommitQueue<LookupHandler>>,
    context_records: Arc<GroupCommitQueue<ContextRecordHandler>>,
    catalogue: Arc<CatalogueCache>,
    refusals: Arc<RecentRefusals>,
}

impl Registration {
    pub(crate) fn start(
        store: &Arc<Store>,
        catalogue: &Arc<CatalogueCache>,
        monitoring: &Monitoring,
        queues: &QueueStarter,
    ) -> Self {
        let locations = LocationHandler {
            store: store.clone(),
            catalogue: catalogue.clone(),
            activity: monitoring.activity.clone(),
        };
        let lookups = LookupHandler { store: store.clone(), catalogue: catalogue.clone() };
        Self {
            locations: queues.start(locations, store.concurrency()),
            lookups: queues.start(lookups, 1),
            context_records: queues.start(ContextRecordHandler { store: store.clone() }, 1),
            catalogue: catalogue.clone(),
            refusals: monitoring.refusals.clone(),
        }
    }
}
