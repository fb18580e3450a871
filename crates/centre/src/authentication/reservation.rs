//! The one path by which a request changes a counter (TS 33.102 6.3.2 and 6.3.5).

use std::sync::Arc;

use aucd_access::Serving;
use aucd_aka::{
    Credentials, Functions, Imsi, Profile, Resync, ResyncOutcome, Sqn, SqnRun, SyncFailure,
};
use aucd_model::{Error, NodeName, Result, ResyncRecord};
use aucd_store::{Card, CardRequest, CounterValue, NamedProfile, Tx};

use super::{
    Admission,
    cards::{CardReader, LockedCards},
    ind::Position,
    stuck_cards::{IneffectiveAuts, StuckCards},
};
use crate::{
    batching::{BatchHandler, card_index},
    catalogue::Catalogue,
    monitoring::{Activity, Metrics},
};

/// A request for SQNs.
pub(super) struct Reservation {
    pub(super) imsi: Imsi,
    /// How many SQNs to reserve. With zero, the card is only read.
    pub(super) count: u8,
    pub(super) position: Position,
    pub(super) sync_failure: Option<SyncFailure>,
}

/// Sequence numbers that are on disk as used, and what it takes to make their vectors.
pub(super) struct Reserved {
    pub(super) card: Card,
    pub(super) profile: Arc<NamedProfile>,
    pub(super) sqns: SqnRun,
    pub(super) resync: Option<ResyncOutcome>,
}

pub(super) struct ReservationHandler {
    pub(super) cards: CardReader,
    pub(super) admission: Admission,
    pub(super) stuck_cards: StuckCards,
    pub(super) activity: Arc<Activity>,
    pub(super) metrics: Arc<Metrics>,
}

impl BatchHandler for ReservationHandler {
    type Request = Reservation;
    type Response = Reserved;
    const QUEUE: &str = "vectors";
    const MAX_BATCH: usize = 1024;

    /// The cards stay locked from the read to the commit, so each request's range check, reset
    /// and reservation are one step against all others, here or on another replica.
    async fn commit(&self, batch: &[(Serving, Reservation)]) -> Result<Vec<Result<Reserved>>> {
        let requests = card_requests(&self.cards.catalogue.get(), batch);
        let LockedCards { tx, mut cards, catalogue } = self.cards.lock(&requests).await?;

        let mut reserving =
            ReservationTx { handler: self, catalogue: &catalogue, tx, resyncs: Vec::new() };
        let reserved = batch.iter().map(|(serving, request)| {
            let index = card_index(&cards, request.imsi)?;
            reserving.reserve(serving, request, &mut cards[index])
        });
        let reserved = reserved.collect();

        let ReservationTx { mut tx, resyncs, .. } = reserving;
        for (caller, record) in &resyncs {
            tx.record(caller, record).await?;
        }
        tx.commit().await?;
        self.activity.count(|minute| {
            minute.requests += batch.len() as u64;
            minute.resyncs += resyncs.len() as u64;
        });
        for (caller, ResyncRecord { imsi, outcome, .. }) in resyncs {
            self.metrics.count_resync(outcome);
            tracing::debug!(%imsi, %outcome, %caller, "resynchronisation");
        }
        Ok(reserved)
    }
}

/// What the store is told of each request. A card's profile is not known before the card is read,
/// so the IND here is the one that a card of the standard profile would get.
fn card_requests(catalogue: &Catalogue, batch: &[(Serving, Reservation)]) -> Vec<CardRequest> {
    let slots = Profile::default().slots();
    let requests = batch.iter().map(|(_, request)| CardRequest {
        imsi: request.imsi,
        vectors: request.count,
        ind: catalogue.nodes.ind(request.position, slots),
    });
    requests.collect()
}

/// The transaction of one batch, while its requests are applied to their cards.
struct ReservationTx<'a> {
    handler: &'a ReservationHandler,
    catalogue: &'a Catalogue,
    tx: Tx,
    /// The resynchronisations so far, each with its caller, to be recorded before the commit.
    resyncs: Vec<(NodeName, ResyncRecord)>,
}

impl ReservationTx<'_> {
    fn reserve(
        &mut self,
        serving: &Serving,
        request: &Reservation,
        card: &mut Card,
    ) -> Result<Reserved> {
        self.handler.admission.check_card(card)?;
        let named = self.catalogue.profile(card.profile)?.clone();
        let mut value = self.catalogue.advances.apply(card.counter.value(), &named.profile);
        let mut resync = None;
        if let Some(failure) = &request.sync_failure {
            let record = self.resynchronise(serving, failure, card, value.sqn_he, &named)?;
            value.sqn_he = record.sqn_after;
            resync = Some(record.outcome);
            self.tx.set_counter(&mut card.counter, value);
            self.resyncs.push((serving.caller().clone(), record));
        }

        // This is TS 33.102 6.3.2, and also step 6 of 6.3.5, whatever came of steps 1 to 5.
        let ind = self.catalogue.nodes.ind(request.position, named.profile.slots());
        let sqns = value.sqn_he.reserve(request.count, ind, &named.profile)?;
        if let Some(last) = sqns.clone().last() {
            self.tx.set_counter(&mut card.counter, CounterValue { sqn_he: last, ..value });
        }
        Ok(Reserved { card: card.clone(), profile: named, sqns, resync })
    }

    /// TS 33.102 6.3.5, steps 1 to 5.
    fn resynchronise(
        &self,
        serving: &Serving,
        failure: &SyncFailure,
        card: &Card,
        sqn_before: Sqn,
        named: &NamedProfile,
    ) -> Result<ResyncRecord> {
        let imsi = card.counter.imsi();
        let examine = |keys: &Credentials| {
            let functions = Functions::new(keys, &named.profile).map_err(Error::damaged)?;
            let resync = functions.resynchronise(sqn_before, failure);
            let ineffective = match resync {
                Resync::AlreadyInRange => functions.verify_auts(failure),
                _ => None,
            };
            Ok::<_, Error>((resync, ineffective))
        };
        let vault = self.handler.cards.vault();
        let (resync, ineffective) =
            vault.with_keys(imsi, card.algorithm, &card.ciphertext, examine)??;
        if let Some(verified) = ineffective {
            let auts = IneffectiveAuts { imsi, rand: failure.rand, sqn_ms: verified.sqn_ms() };
            self.handler.stuck_cards.record(auts, sqn_before, named);
        }
        Ok(ResyncRecord {
            imsi,
            node: serving.node().cloned(),
            outcome: resync.outcome(),
            sqn_before,
            sqn_after: resync.apply(sqn_before),
        })
    }
}
