//! Operators' calls: subscribers, plans, profiles, keys and imports.
//!
//! [`Reading`] and [`Administering`] have one method for each call, in the file of its subject.

mod advance;
mod calls;
mod diagnose;
mod events;
mod home_keys;
mod import;
mod names;
mod nodes;
mod overview;
mod plans;
mod profiles;
mod reseal;
mod search;
mod subscribers;
mod tables;

use std::sync::Arc;

use aucd_access::{Administrator, Reader};
use aucd_model::{ImportOptions, Result};
use aucd_store::Store;
use futures_util::future::BoxFuture;
use tokio::sync::watch;

use self::import::Importer;
pub(crate) use self::import::PendingImports;
pub use self::{
    advance::{Advanced, advance_counters},
    calls::{Administering, Reading},
    diagnose::Finding,
    import::Import,
    overview::Overview,
    reseal::Resealing,
    search::Found,
    subscribers::Changed,
    tables::Tables,
};
use crate::{
    authentication::Admission,
    background::BackgroundTasks,
    batching::OperatorQueue,
    catalogue::CatalogueCache,
    monitoring::{Activity, Monitoring, RecentRefusals},
    settings::Settings,
};

/// Serves the calls of operators, one at a time.
pub struct Provisioning {
    store: Arc<Store>,
    catalogue: Arc<CatalogueCache>,
    queue: OperatorQueue,
    admission: Admission,
    importer: Arc<Importer>,
    activity: Arc<Activity>,
    refusals: Arc<RecentRefusals>,
    is_ready: watch::Receiver<bool>,
}

impl Provisioning {
    pub(crate) fn new(
        store: &Arc<Store>,
        catalogue: &Arc<CatalogueCache>,
        monitoring: &Monitoring,
        settings: &Settings,
        tasks: &BackgroundTasks,
    ) -> Self {
        let importer = Importer::new(store, catalogue, &monitoring.activity, settings, tasks);
        Self {
            store: store.clone(),
            catalogue: catalogue.clone(),
            queue: OperatorQueue::new(settings.deadline),
            admission: Admission::new(settings),
            importer: Arc::new(importer),
            activity: monitoring.activity.clone(),
            refusals: monitoring.refusals.clone(),
            is_ready: monitoring.readiness(),
        }
    }

    pub fn reading<'a>(&'a self, reader: &'a Reader) -> Reading<'a> {
        Reading::new(self, reader)
    }

    pub fn administering<'a>(&'a self, administrator: &'a Administrator) -> Administering<'a> {
        Administering::new(self, administrator)
    }

    pub fn start_import<'a>(
        &'a self,
        administrator: &'a Administrator,
        options: ImportOptions,
    ) -> BoxFuture<'a, Result<Import>> {
        Box::pin(Import::start(self.importer.clone(), self.administering(administrator), options))
    }
}
