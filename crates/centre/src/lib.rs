//! The procedures of the authentication centre and the location register. A front end parses a
//! request, gets a permit for it, calls one method of one concern, and encodes what comes back.
//!
//! The permit decides how a call is served. A serving node's call joins a batch, in
//! [`Authentication`] or [`Registration`]. An operator's call waits for its turn, in
//! [`Provisioning`].
//!
//! Public methods return boxed futures, so that their code is compiled once, here, and not in each
//! front end that awaits them. Two groups are plain `async fn`s instead:
//!
//! - [`Authentication::quintets_with_triplets`] and [`Registration::update_location`], which carry
//!   GSUP's load, and so save an allocation.
//! - Those that take a key by value, since moving it into a box leaves a copy that nothing wipes.

mod authentication;
mod background;
mod batching;
mod catalogue;
mod deadline;
mod housekeeping;
mod monitoring;
mod notification;
mod provisioning;
mod registration;
mod settings;

use std::sync::Arc;

use aucd_model::Result;
use aucd_store::Store;
use futures_util::future::BoxFuture;
use prometheus_client::registry::Registry;

use crate::{
    authentication::advance_if_restored, background::BackgroundTasks, batching::QueueStarter,
    catalogue::CatalogueCache, housekeeping::Housekeeping, provisioning::PendingImports,
};
pub use crate::{
    authentication::{Authentication, Batch, Count, VectorRequest},
    monitoring::{Counts, Monitoring, commit_audited},
    notification::{NodeEvent, Notification, Watcher},
    provisioning::{
        Administering, Advanced, Changed, Finding, Found, Import, Overview, Provisioning, Reading,
        Resealing, Tables, advance_counters,
    },
    registration::Registration,
    settings::{Fraud, Retention, Settings},
};

/// The concerns of one daemon, wired to one store.
pub struct Centre {
    authentication: Authentication,
    registration: Registration,
    notification: Notification,
    provisioning: Provisioning,
    monitoring: Monitoring,
    tasks: BackgroundTasks,
    store: Arc<Store>,
}

impl Centre {
    /// Recovers from a restore or a crash, and starts the background tasks.
    pub fn start(
        store: Store,
        settings: Settings,
        registry: &mut Registry,
    ) -> BoxFuture<'_, Result<Arc<Self>>> {
        Box::pin(async move {
            let store = Arc::new(store);
            let monitoring = Monitoring::new(registry);
            let notices = store.notices();
            let catalogue = Arc::new(CatalogueCache::new(store.clone()));
            let imports = PendingImports::new(&store, &catalogue, settings.deadline);

            store.enable_cache(settings.cache).await?;
            advance_if_restored(&store).await?;
            catalogue.reload().await?;
            imports.recover_at_start().await?;

            let tasks = BackgroundTasks::default();
            let queues = QueueStarter {
                capacity: settings.queue,
                deadline: settings.deadline,
                metrics: &monitoring.metrics,
                tasks: &tasks,
            };
            let authentication =
                Authentication::start(&store, &catalogue, &monitoring, &settings, &queues);
            let registration = Registration::start(&store, &catalogue, &monitoring, &queues);
            let notification = Notification::start(&store, &catalogue, notices, &settings, &tasks);
            let provisioning =
                Provisioning::new(&store, &catalogue, &monitoring, &settings, &tasks);
            tasks.spawn(monitoring.database_probe(&store, settings.deadline).run());
            tasks.spawn(Housekeeping::new(&store, &catalogue, &monitoring, &settings).run());

            Ok(Arc::new(Self {
                authentication,
                registration,
                notification,
                provisioning,
                monitoring,
                tasks,
                store,
            }))
        })
    }

    pub fn authentication(&self) -> &Authentication {
        &self.authentication
    }

    pub fn registration(&self) -> &Registration {
        &self.registration
    }

    pub fn notification(&self) -> &Notification {
        &self.notification
    }

    pub fn provisioning(&self) -> &Provisioning {
        &self.provisioning
    }

    pub fn monitoring(&self) -> &Monitoring {
        &self.monitoring
    }

    /// Stops the background tasks and closes the store. Call it once the front ends have drained.
    pub fn stop(&self) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            self.tasks.stop();
            self.store.close().await;
        })
    }
}
