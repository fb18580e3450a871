//! The authentication centre: vectors, the SQNs and INDs that they use, SUCIs, temporary keys and
//! failure reports.

mod admission;
mod advance;
mod cards;
mod enrolment;
mod failure_reports;
mod ind;
mod reservation;
mod stuck_cards;
mod suci;
mod temporary_key;
mod vacant_slots;
mod vectors;

use std::sync::Arc;

use aucd_access::{Serving, TemporaryKeys, VectorPermit};
use aucd_aka::{
    Imsi, Invalid,
    suci::SupiOrSuci,
    temporary_key::{KeyRequest, TemporaryKey},
};
use aucd_model::{FailureReport, Result};
use aucd_store::Store;
use futures_util::future::BoxFuture;

pub use self::vectors::{Batch, Count, VectorRequest};
pub(crate) use self::{
    admission::Admission,
    advance::{ADVANCE_ACTION, Distance, advance_if_restored, advance_since},
    ind::Nodes,
    stuck_cards::{SUSPICIOUS_LEAD, delta_advice},
    vacant_slots::{fill_vacant_slots, has_vacant_slots_to_fill},
};
use self::{
    cards::CardReader,
    enrolment::{EnrolmentHandler, NodeLimits},
    failure_reports::FailureReportHandler,
    reservation::ReservationHandler,
    stuck_cards::StuckCards,
    suci::Sidf,
    temporary_key::{TemporaryKeyHandler, TemporaryKeyRequest},
};
use crate::{
    batching::{GroupCommitQueue, QueueStarter},
    catalogue::CatalogueCache,
    monitoring::{Monitoring, RecentRefusals},
    settings::Settings,
};

/// Serves the authentication requests of serving nodes. The methods that make vectors are in
/// `vectors.rs`.
pub struct Authentication {
    reservations: Arc<GroupCommitQueue<ReservationHandler>>,
    enrolments: Arc<GroupCommitQueue<EnrolmentHandler>>,
    temporary_keys: Arc<GroupCommitQueue<TemporaryKeyHandler>>,
    failure_reports: Arc<GroupCommitQueue<FailureReportHandler>>,
    sidf: Sidf,
    /// Its vault decrypts a card's keys once the card's SQNs are reserved.
    store: Arc<Store>,
    catalogue: Arc<CatalogueCache>,
    refusals: Arc<RecentRefusals>,
}

impl Authentication {
    pub(crate) fn start(
        store: &Arc<Store>,
        catalogue: &Arc<CatalogueCache>,
        monitoring: &Monitoring,
        settings: &Settings,
        queues: &QueueStarter,
    ) -> Self {
        let admission = Admission::new(settings);
        let cards = CardReader { store: store.clone(), catalogue: catalogue.clone() };
        let reservations = ReservationHandler {
            cards: cards.clone(),
            admission,
            stuck_cards: StuckCards::default(),
            activity: monitoring.activity.clone(),
            metrics: monitoring.metrics.clone(),
        };
        let enrolments = EnrolmentHandler {
            store: store.clone(),
            catalogue: catalogue.clone(),
            admission,
            limits: NodeLimits::new(settings),
        };
        let failure_reports = FailureReportHandler {
            store: store.clone(),
            fraud: settings.fraud,
            activity: monitoring.activity.clone(),
            metrics: monitoring.metrics.clone(),
        };
        Self {
            reservations: queues.start(reservations, store.concurrency()),
            enrolments: queues.start(enrolments, 1),
            temporary_keys: queues.start(TemporaryKeyHandler { cards, admission }, 1),
            failure_reports: queues.start(failure_reports, 1),
            sidf: Sidf::new(catalogue.clone()),
            store: store.clone(),
            catalogue: catalogue.clone(),
            refusals: monitoring.refusals.clone(),
        }
    }

    /// Returns the IMSI of a SUPI or a SUCI. It touches no counter.
    pub fn deconceal(
        &self,
        _: &Serving,
        identity: SupiOrSuci,
    ) -> BoxFuture<'_, Result<Imsi, Invalid>> {
        Box::pin(self.sidf.deconceal(identity))
    }

    /// Derives a temporary key. Its Rand1 is on disk as used before the key leaves.
    pub fn temporary_key<'a>(
        &'a self,
        permit: VectorPermit<'a, TemporaryKeys>,
        request: KeyRequest,
    ) -> BoxFuture<'a, Result<TemporaryKey>> {
        Box::pin(async move {
            let TemporaryKeys(plmn) = permit.wanted();
            let imsi = request.imsi;
            let request = TemporaryKeyRequest { request, serving_network: plmn.clone() };
            let outcome = self.temporary_keys.submit(permit.serving(), request).await;
            outcome.inspect_err(|error| self.refusals.record(permit.serving(), imsi, error))
        })
    }

    /// Stores an authentication failure report, and returns its id.
    pub fn report_failure<'a>(
        &'a self,
        serving: &'a Serving,
        report: FailureReport,
    ) -> BoxFuture<'a, Result<i64>> {
        Box::pin(self.failure_reports.submit(serving, report))
    }
}
