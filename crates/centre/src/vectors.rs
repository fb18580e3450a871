//! Distribution of authentication data (TS 33.102 6.3.2), for every kind of vector.

use aucd_aka::{
    Amf, EapAkaPrimeVector, EpsVector, FiveGVector, Functions, Imsi, Invalid, NetworkName, Plmn,
    Quintet, Rand, ResyncOutcome, Sqn, SyncFailure, Triplet,
};
use aucd_store::{Domain, Node, NodeKind, NodeName};

use crate::{
    Centre, Error, Result,
    ind::Position,
    nodes::Enrolment,
    reservation::{Grant, Indication, Reservation},
};

/// How many vectors to make: 1 to 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Count(u8);

impl Count {
    pub const ONE: Self = Self(1);
    /// The most that MAP and GSUP carry.
    pub const USUAL: Self = Self(5);

    /// Zero means [`Self::USUAL`].
    pub fn new(count: u32) -> std::result::Result<Self, Invalid> {
        match count {
            0 => Ok(Self::USUAL),
            1..=32 => Ok(Self(count as u8)),
            _ => Err(Invalid::new(format!("expected at most 32, got {count}"))),
        }
    }
}

/// An authentication data request.
#[derive(Clone, Copy, Debug)]
pub struct VectorRequest<'a> {
    pub imsi: Imsi,
    pub count: Count,
    pub caller: &'a NodeName,
    pub node: Option<&'a NodeName>,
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
        request: VectorRequest<'_>,
        domain: Domain,
    ) -> Result<Batch<Quintet>> {
        self.issue(request, domain.into(), |f, rand, sqn, amf| f.quintet(rand, sqn, amf)).await
    }

    /// Each quintet with the triplet of the same RAND, for a node that also serves GSM.
    pub async fn quintets_with_triplets(
        &self,
        request: VectorRequest<'_>,
        domain: Domain,
    ) -> Result<Batch<(Triplet, Quintet)>> {
        self.issue(request, domain.into(), |f, rand, sqn, amf| {
            let quintet = f.quintet(rand, sqn, amf);
            (f.triplet_of(&quintet), quintet)
        })
        .await
    }

    pub async fn eps_vectors(
        &self,
        request: VectorRequest<'_>,
        plmn: &Plmn,
    ) -> Result<Batch<EpsVector>> {
        self.issue(request, NodeKind::Eps, |f, rand, sqn, amf| f.eps_vector(rand, sqn, amf, plmn))
            .await
    }

    pub async fn five_g_vectors(
        &self,
        request: VectorRequest<'_>,
        name: &NetworkName,
    ) -> Result<Batch<FiveGVector>> {
        self.issue(request, NodeKind::FiveG, |f, rand, sqn, amf| {
            f.five_g_vector(rand, sqn, amf, name)
        })
        .await
    }

    pub async fn eap_aka_prime_vectors(
        &self,
        request: VectorRequest<'_>,
        name: &NetworkName,
    ) -> Result<Batch<EapAkaPrimeVector>> {
        self.issue(request, NodeKind::EapAkaPrime, |f, rand, sqn, amf| {
            f.eap_aka_prime_vector(rand, sqn, amf, name)
        })
        .await
    }

    /// Triplets use no SQN.
    pub async fn triplets(&self, imsi: Imsi, count: Count) -> Result<Vec<Triplet>> {
        let reading = Reservation { imsi, count: 0, position: Position::default(), resync: None };
        let grant = self.reservations.submit(reading).await?;
        self.with_functions(&grant, |functions| {
            (0..count.0).map(|_| functions.triplet(Rand::generate(&mut rand::rng()))).collect()
        })
    }

    async fn issue<V>(
        &self,
        VectorRequest { imsi, count, caller, node, sync_failure }: VectorRequest<'_>,
        kind: NodeKind,
        make: impl Fn(&Functions, Rand, Sqn, Amf) -> V,
    ) -> Result<Batch<V>> {
        let holder = Node { kind, name: node.cloned() };
        let known = self.catalogue.get().nodes.position(&holder);
        let position = match known {
            Some(position) => position,
            // Boxed, to keep the future of every request small.
            None => {
                let enrolment = Enrolment { node: holder, caller: caller.clone(), imsi };
                Box::pin(self.enrolments.submit(enrolment)).await?
            }
        };
        let resync = sync_failure.map(|failure| {
            Box::new(Indication { failure, caller: caller.clone(), node: node.cloned() })
        });
        let grant = self
            .reservations
            .submit(Reservation { imsi, count: count.0, position, resync })
            .await?;
        let vectors = self.with_functions(&grant, |functions| {
            let mut rng = rand::rng();
            let sqns = grant.sqns.clone();
            sqns.map(|sqn| make(functions, Rand::generate(&mut rng), sqn, grant.card.amf)).collect()
        })?;
        Ok(Batch { vectors, resync: grant.resync })
    }

    /// The keys are in the clear only during `work`, which cannot await.
    fn with_functions<T>(&self, grant: &Grant, work: impl FnOnce(&Functions) -> T) -> Result<T> {
        let Grant { card, profile, .. } = grant;
        let opened = self.store.vault().open(card.counter.imsi(), card.algorithm, &card.sealed);
        let credentials = opened.inspect_err(|error| tracing::error!(%error, "keys refused"))?;
        Ok(work(&Functions::new(&credentials, &profile.profile).map_err(Error::damaged)?))
    }
}
