//! Distribution of authentication data (TS 33.102 6.3.2), for every kind of vector.

use aucd_access::{
    EapAkaPrimeVectors, EapAkaVectors, EpsVectors, FiveGVectors, ImsVectors, Quintets,
    SeparatedQuintets, Serving, Triplets, VectorPermit,
};
use aucd_aka::{
    Amf, EapAkaPrimeVector, EpsVector, FiveGVector, Functions, Imsi, Invalid, Quintet, Rand,
    ResyncOutcome, Sqn, SyncFailure, Triplet,
};
use aucd_model::{Error, Node, NodeKind, Result};

use crate::{
    Centre,
    ind::Position,
    nodes::Enrolment,
    reservation::{Reservation, Reserved},
};

/// How many vectors to make: 1 to 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Count(u8);

impl Count {
    pub const ONE: Self = Self(1);
    /// The most that MAP and GSUP carry.
    pub const USUAL: Self = Self(5);

    /// Zero means [`Self::USUAL`].
    pub fn new(count: u32) -> Result<Self, Invalid> {
        match count {
            0 => Ok(Self::USUAL),
            1..=32 => Ok(Self(count as u8)),
            _ => Err(Invalid::new(format!("expected at most 32, got {count}"))),
        }
    }
}

/// An authentication data request.
#[derive(Clone, Copy, Debug)]
pub struct VectorRequest {
    pub imsi: Imsi,
    pub count: Count,
    pub sync_failure: Option<SyncFailure>,
}

#[derive(Debug)]
pub struct Batch<V> {
    /// By rising SQN.
    pub vectors: Vec<V>,
    pub resync: Option<ResyncOutcome>,
}

impl Centre {
    pub async fn quintets(
        &self,
        permit: VectorPermit<'_, Quintets>,
        request: VectorRequest,
    ) -> Result<Batch<Quintet>> {
        let Quintets(domain) = *permit.wanted();
        let make = |f: &Functions, rand, sqn, amf| f.quintet(rand, sqn, amf);
        self.issue(permit.serving(), request, domain.into(), make).await
    }

    /// Each quintet with the triplet of the same RAND, for a node that also serves GSM.
    pub async fn quintets_with_triplets(
        &self,
        permit: VectorPermit<'_, Quintets>,
        request: VectorRequest,
    ) -> Result<Batch<(Triplet, Quintet)>> {
        let Quintets(domain) = *permit.wanted();
        let make = |f: &Functions, rand, sqn, amf| {
            let quintet = f.quintet(rand, sqn, amf);
            (f.triplet_of(&quintet), quintet)
        };
        self.issue(permit.serving(), request, domain.into(), make).await
    }

    pub async fn eps_vectors(
        &self,
        permit: VectorPermit<'_, EpsVectors>,
        request: VectorRequest,
    ) -> Result<Batch<EpsVector>> {
        let EpsVectors(plmn) = permit.wanted();
        let make = |f: &Functions, rand, sqn, amf| f.eps_vector(rand, sqn, amf, plmn);
        self.issue(permit.serving(), request, NodeKind::Eps, make).await
    }

    pub async fn five_g_vectors(
        &self,
        permit: VectorPermit<'_, FiveGVectors>,
        request: VectorRequest,
    ) -> Result<Batch<FiveGVector>> {
        let FiveGVectors(name) = permit.wanted();
        let make = |f: &Functions, rand, sqn, amf| f.five_g_vector(rand, sqn, amf, name);
        self.issue(permit.serving(), request, NodeKind::FiveG, make).await
    }

    pub async fn eap_aka_prime_vectors(
        &self,
        permit: VectorPermit<'_, EapAkaPrimeVectors>,
        request: VectorRequest,
    ) -> Result<Batch<EapAkaPrimeVector>> {
        let EapAkaPrimeVectors(name) = permit.wanted();
        let make = |f: &Functions, rand, sqn, amf| f.eap_aka_prime_vector(rand, sqn, amf, name);
        self.issue(permit.serving(), request, NodeKind::EapAkaPrime, make).await
    }

    pub async fn ims_vectors(
        &self,
        permit: VectorPermit<'_, ImsVectors>,
        request: VectorRequest,
    ) -> Result<Batch<Quintet>> {
        let make = |f: &Functions, rand, sqn, amf| f.quintet(rand, sqn, amf);
        self.issue(permit.serving(), request, NodeKind::Ims, make).await
    }

    pub async fn eap_aka_vectors(
        &self,
        permit: VectorPermit<'_, EapAkaVectors>,
        request: VectorRequest,
    ) -> Result<Batch<Quintet>> {
        let make = |f: &Functions, rand, sqn, amf| f.quintet(rand, sqn, amf);
        self.issue(permit.serving(), request, NodeKind::EapAka, make).await
    }

    pub async fn separated_quintets(
        &self,
        permit: VectorPermit<'_, SeparatedQuintets>,
        request: VectorRequest,
    ) -> Result<Batch<Quintet>> {
        let make = |f: &Functions, rand, sqn, amf| f.separated_quintet(rand, sqn, amf);
        self.issue(permit.serving(), request, NodeKind::EapAka, make).await
    }

    /// Triplets use no SQN.
    pub async fn triplets(
        &self,
        permit: VectorPermit<'_, Triplets>,
        imsi: Imsi,
        count: Count,
    ) -> Result<Vec<Triplet>> {
        let reading =
            Reservation { imsi, count: 0, position: Position::default(), sync_failure: None };
        let reserved = self.reservations.submit(permit.serving(), reading).await;
        let triplets = reserved.and_then(|reserved| {
            self.with_functions(&reserved, |functions| {
                (0..count.0).map(|_| functions.triplet(Rand::generate(&mut rand::rng()))).collect()
            })
        });
        self.record_refusal(permit.serving(), imsi, triplets)
    }

    async fn issue<V>(
        &self,
        serving: &Serving,
        request: VectorRequest,
        kind: NodeKind,
        make: impl Fn(&Functions, Rand, Sqn, Amf) -> V,
    ) -> Result<Batch<V>> {
        let batch = self.reserve(serving, request, kind).await.and_then(|reserved| {
            let vectors = self.with_functions(&reserved, |functions| {
                let mut rng = rand::rng();
                let vector =
                    |sqn| make(functions, Rand::generate(&mut rng), sqn, reserved.card.amf);
                reserved.sqns.clone().map(vector).collect()
            })?;
            Ok(Batch { vectors, resync: reserved.resync })
        });
        self.record_refusal(serving, request.imsi, batch)
    }

    async fn reserve(
        &self,
        serving: &Serving,
        VectorRequest { imsi, count, sync_failure }: VectorRequest,
        kind: NodeKind,
    ) -> Result<Reserved> {
        let node = Node { kind, name: serving.node().cloned() };
        let known = self.catalogue.get().nodes.position(&node);
        let position = match known {
            Some(position) => position,
            // Boxed, to keep the future of every request small.
            None => Box::pin(self.enrolments.submit(serving, Enrolment { node, imsi })).await?,
        };
        let reservation = Reservation { imsi, count: count.0, position, sync_failure };
        self.reservations.submit(serving, reservation).await
    }

    /// The keys are in the clear only during `work`, which cannot await.
    fn with_functions<T>(
        &self,
        reserved: &Reserved,
        work: impl FnOnce(&Functions) -> T,
    ) -> Result<T> {
        let Reserved { card, profile, .. } = reserved;
        let imsi = card.counter.imsi();
        let made = self.store.vault().with_keys(imsi, card.algorithm, &card.ciphertext, |keys| {
            Ok(work(&Functions::new(keys, &profile.profile).map_err(Error::damaged)?))
        });
        made.inspect_err(|error| tracing::error!(%error, "keys refused"))?
    }
}
