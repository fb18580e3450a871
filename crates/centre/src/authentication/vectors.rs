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
use futures_util::future::BoxFuture;

use super::{
    Authentication,
    enrolment::Enrolment,
    ind::Position,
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

/// The answer to a [`VectorRequest`].
#[derive(Debug)]
pub struct Batch<V> {
    /// The vectors, in order of rising SQN.
    pub vectors: Vec<V>,
    /// What came of the AUTS, if the request had one.
    pub resync: Option<ResyncOutcome>,
}

impl Authentication {
    pub fn quintets<'a>(
        &'a self,
        permit: VectorPermit<'a, Quintets>,
        request: VectorRequest,
    ) -> BoxFuture<'a, Result<Batch<Quintet>>> {
        Box::pin(async move {
            let Quintets(domain) = *permit.wanted();
            let reserved = self.reserve(permit.serving(), request, domain.into()).await?;
            self.make_vectors(permit.serving(), reserved, |functions, rand, sqn, amf| {
                functions.quintet(rand, sqn, amf)
            })
        })
    }

    /// Makes each quintet with the triplet of the same RAND, for a node that also serves GSM.
    pub async fn quintets_with_triplets(
        &self,
        permit: VectorPermit<'_, Quintets>,
        request: VectorRequest,
    ) -> Result<Batch<(Triplet, Quintet)>> {
        let Quintets(domain) = *permit.wanted();
        let reserved = self.reserve(permit.serving(), request, domain.into()).await?;
        self.make_vectors(permit.serving(), reserved, |functions, rand, sqn, amf| {
            let quintet = functions.quintet(rand, sqn, amf);
            (functions.triplet_of(&quintet), quintet)
        })
    }

    pub fn eps_vectors<'a>(
        &'a self,
        permit: VectorPermit<'a, EpsVectors>,
        request: VectorRequest,
    ) -> BoxFuture<'a, Result<Batch<EpsVector>>> {
        Box::pin(async move {
            let EpsVectors(plmn) = permit.wanted();
            let reserved = self.reserve(permit.serving(), request, NodeKind::Eps).await?;
            self.make_vectors(permit.serving(), reserved, |functions, rand, sqn, amf| {
                functions.eps_vector(rand, sqn, amf, plmn)
            })
        })
    }

    pub fn five_g_vectors<'a>(
        &'a self,
        permit: VectorPermit<'a, FiveGVectors>,
        request: VectorRequest,
    ) -> BoxFuture<'a, Result<Batch<FiveGVector>>> {
        Box::pin(async move {
            let FiveGVectors(name) = permit.wanted();
            let reserved = self.reserve(permit.serving(), request, NodeKind::FiveG).await?;
            self.make_vectors(permit.serving(), reserved, |functions, rand, sqn, amf| {
                functions.five_g_vector(rand, sqn, amf, name)
            })
        })
    }

    pub fn eap_aka_prime_vectors<'a>(
        &'a self,
        permit: VectorPermit<'a, EapAkaPrimeVectors>,
        request: VectorRequest,
    ) -> BoxFuture<'a, Result<Batch<EapAkaPrimeVector>>> {
        Box::pin(async move {
            let EapAkaPrimeVectors(name) = permit.wanted();
            let reserved = self.reserve(permit.serving(), request, NodeKind::EapAkaPrime).await?;
            self.make_vectors(permit.serving(), reserved, |functions, rand, sqn, amf| {
                functions.eap_aka_prime_vector(rand, sqn, amf, name)
            })
        })
    }

    pub fn ims_vectors<'a>(
        &'a self,
        permit: VectorPermit<'a, ImsVectors>,
        request: VectorRequest,
    ) -> BoxFuture<'a, Result<Batch<Quintet>>> {
        Box::pin(async move {
            let reserved = self.reserve(permit.serving(), request, NodeKind::Ims).await?;
            self.make_vectors(permit.serving(), reserved, |functions, rand, sqn, amf| {
                functions.quintet(rand, sqn, amf)
            })
        })
    }

    pub fn eap_aka_vectors<'a>(
        &'a self,
        permit: VectorPermit<'a, EapAkaVectors>,
        request: VectorRequest,
    ) -> BoxFuture<'a, Result<Batch<Quintet>>> {
        Box::pin(async move {
            let reserved = self.reserve(permit.serving(), request, NodeKind::EapAka).await?;
            self.make_vectors(permit.serving(), reserved, |functions, rand, sqn, amf| {
                functions.quintet(rand, sqn, amf)
            })
        })
    }

    pub fn separated_quintets<'a>(
        &'a self,
        permit: VectorPermit<'a, SeparatedQuintets>,
        request: VectorRequest,
    ) -> BoxFuture<'a, Result<Batch<Quintet>>> {
        Box::pin(async move {
            let reserved = self.reserve(permit.serving(), request, NodeKind::EapAka).await?;
            self.make_vectors(permit.serving(), reserved, |functions, rand, sqn, amf| {
                functions.separated_quintet(rand, sqn, amf)
            })
        })
    }

    /// Triplets use no SQN, so the card is only read.
    pub fn triplets<'a>(
        &'a self,
        permit: VectorPermit<'a, Triplets>,
        imsi: Imsi,
        count: Count,
    ) -> BoxFuture<'a, Result<Vec<Triplet>>> {
        Box::pin(async move {
            let reading =
                Reservation { imsi, count: 0, position: Position::default(), sync_failure: None };
            let reserved = self.reservations.submit(permit.serving(), reading).await;
            let triplets = reserved.and_then(|reserved| {
                self.with_functions(&reserved, |functions| {
                    let mut rng = rand::rng();
                    (0..count.0).map(|_| functions.triplet(Rand::generate(&mut rng))).collect()
                })
            });
            triplets.inspect_err(|error| self.refusals.record(permit.serving(), imsi, error))
        })
    }

    /// Returns once the request's SQNs are on disk as used. A node's first request enrols it.
    async fn reserve(
        &self,
        serving: &Serving,
        VectorRequest { imsi, count, sync_failure }: VectorRequest,
        kind: NodeKind,
    ) -> Result<Reserved> {
        let record_refusal = |error: &Error| self.refusals.record(serving, imsi, error);
        let node = Node { kind, name: serving.node().cloned() };
        let known = self.catalogue.get().nodes.position(&node);
        let position = match known {
            Some(position) => position,
            None => {
                // This rare step is boxed, to keep the future of every request small.
                let enrolling = Box::pin(self.enrolments.submit(serving, Enrolment { node, imsi }));
                enrolling.await.inspect_err(record_refusal)?
            }
        };
        let reservation = Reservation { imsi, count: count.0, position, sync_failure };
        self.reservations.submit(serving, reservation).await.inspect_err(record_refusal)
    }

    /// Makes one vector for each reserved SQN, with a fresh RAND.
    fn make_vectors<V>(
        &self,
        serving: &Serving,
        reserved: Reserved,
        make: impl Fn(&Functions, Rand, Sqn, Amf) -> V,
    ) -> Result<Batch<V>> {
        let vectors = self.with_functions(&reserved, |functions| {
            let mut rng = rand::rng();
            let vector = |sqn| make(functions, Rand::generate(&mut rng), sqn, reserved.card.amf);
            reserved.sqns.clone().map(vector).collect()
        });
        let imsi = reserved.card.counter.imsi();
        let vectors = vectors.inspect_err(|error| self.refusals.record(serving, imsi, error))?;
        Ok(Batch { vectors, resync: reserved.resync })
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
