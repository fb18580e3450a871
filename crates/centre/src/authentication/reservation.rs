//! The one path by which a request moves a counter (TS 33.102 6.3.2 and 6.3.5).

use std::sync::Arc;

use aucd_access::Serving;
use aucd_aka::{
    Credentials, Functions, Imsi, Profile, Resync, ResyncOutcome, Sqn, SqnRun, SyncFailure,
};
use aucd_model::{Error, NodeName, Result, ResyncRecord};
use aucd_store::{Card, CardRequest, CounterValue, NamedProfile, Tx};

use crate::{
    Centre,
    cards::{OpenCards, find_card},
    catalogue::Catalogue,
    ind::Position,
    queue::Job,
    stuck_cards::Refusal,
};

pub(crate) struct Reservation {
    pub(crate) imsi: Imsi,
    /// Zero reads the card and uses no SQN.
    pub(crate) count: u8,
    pub(crate) position: Position,
    pub(crate) sync_failure: Option<SyncFailure>,
}

/// Sequence numbers that are on disk as used, and what it takes to make their vectors.
pub(crate) struct Reserved {
    pub(crate) card: Card,
    pub(crate) profile: Arc<NamedProfile>,
    pub(crate) sqns: SqnRun,
    pub(crate) resync: Option<ResyncOutcome>,
}

impl Job for Reservation {
    type Output = Reserved;
    const QUEUE: &str = "vectors";
    const LARGEST_BATCH: usize = 1024;

    /// The cards stay locked from the read to the commit, so each request's range check, reset
    /// and reservation are one step against all others, here or on another replica.
    async fn commit(centre: &Centre, jobs: &[(Serving, Self)]) -> Result<Vec<Result<Reserved>>> {
        let requests = card_requests(centre, jobs);
        let OpenCards { tx, mut cards, catalogue } = centre.open_cards(&requests).await?;

        let mut batch = Reserving { centre, catalogue: &catalogue, tx, resyncs: Vec::new() };
        let reserved = jobs.iter().map(|(serving, job)| {
            let place = find_card(&cards, job.imsi)?;
            batch.reserve(serving, job, &mut cards[place])
        });
        let reserved = reserved.collect();

        let Reserving { mut tx, resyncs, .. } = batch;
        for (caller, record) in &resyncs {
            tx.record(caller, record).await?;
        }
        tx.commit().await?;
        centre.activity.count(|minute| {
            minute.requests += jobs.len() as u64;
            minute.resyncs += resyncs.len() as u64;
        });
        for (caller, ResyncRecord { imsi, outcome, .. }) in resyncs {
            centre.metrics.count_resync(outcome);
            tracing::debug!(%imsi, %outcome, %caller, "resynchronisation");
        }
        Ok(reserved)
    }
}

fn card_requests(centre: &Centre, jobs: &[(Serving, Reservation)]) -> Vec<CardRequest> {
    let catalogue = centre.catalogue.get();
    let slots = Profile::default().slots();
    let requests = jobs.iter().map(|(_, job)| CardRequest {
        imsi: job.imsi,
        vectors: job.count,
        ind: catalogue.nodes.ind(job.position, slots),
    });
    requests.collect()
}

struct Reserving<'a> {
    centre: &'a Centre,
    catalogue: &'a Catalogue,
    tx: Tx,
    resyncs: Vec<(NodeName, ResyncRecord)>,
}

impl Reserving<'_> {
    fn reserve(
        &mut self,
        serving: &Serving,
        job: &Reservation,
        card: &mut Card,
    ) -> Result<Reserved> {
        self.centre.check_servable(card)?;
        let named = self.catalogue.profile(card.profile)?.clone();
        let mut value = self.catalogue.advances.apply(card.counter.value(), &named.profile);
        let mut resync = None;
        if let Some(failure) = &job.sync_failure {
            let record = self.resynchronise(serving, failure, card, value.sqn_he, &named)?;
            value.sqn_he = record.sqn_after;
            resync = Some(record.outcome);
            self.tx.set_counter(&mut card.counter, value);
            self.resyncs.push((serving.caller().clone(), record));
        }

        // TS 33.102 6.3.2, and step 6 of 6.3.5 whatever came of the others.
        let ind = self.catalogue.nodes.ind(job.position, named.profile.slots());
        let sqns = value.sqn_he.reserve(job.count, ind, &named.profile)?;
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
            let in_vain = resync == Resync::AlreadyInRange;
            Ok::<_, Error>((resync, in_vain.then(|| functions.verify_auts(failure)).flatten()))
        };
        let vault = self.centre.store.vault();
        let (resync, in_vain) =
            vault.with_keys(imsi, card.algorithm, &card.ciphertext, examine)??;
        if let Some(verified) = in_vain {
            let refusal = Refusal { imsi, rand: failure.rand, sqn_ms: verified.sqn_ms() };
            self.centre.stuck_cards.note(refusal, sqn_before, named);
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
