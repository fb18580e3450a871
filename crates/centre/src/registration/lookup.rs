//! Reading a subscriber for a serving node.

use std::sync::Arc;

use aucd_access::Serving;
use aucd_aka::Imsi;
use aucd_model::{Domain, Error, FiveGMethod, Msisdn, Result, Subscription};
use aucd_store::{Store, Tx};
use futures_util::future::BoxFuture;

use super::Registration;
use crate::{
    batching::{BatchHandler, find_subscriber},
    catalogue::CatalogueCache,
};

pub(super) enum Lookup {
    Imsi(Imsi),
    Msisdn(Msisdn),
}

impl Registration {
    /// Returns the subscriber's data, even if the subscriber is barred.
    pub fn subscription<'a>(
        &'a self,
        serving: &'a Serving,
        imsi: Imsi,
    ) -> BoxFuture<'a, Result<Subscription>> {
        Box::pin(self.look_up(serving, imsi))
    }

    /// Returns the subscriber's data, unless the subscriber is barred or is not allowed in the
    /// packet domain.
    pub fn packet_subscription<'a>(
        &'a self,
        serving: &'a Serving,
        imsi: Imsi,
    ) -> BoxFuture<'a, Result<Subscription>> {
        Box::pin(async move {
            let found = self.look_up(serving, imsi).await?;
            let admitted = found.details.admit(imsi, Domain::Ps);
            admitted.inspect_err(|error| self.refusals.record(serving, imsi, error))?;
            Ok(found)
        })
    }

    /// Finds a subscriber by MSISDN. It fails for a number that two share, rather than guess.
    pub fn subscription_with<'a>(
        &'a self,
        serving: &'a Serving,
        msisdn: Msisdn,
    ) -> BoxFuture<'a, Result<Subscription>> {
        Box::pin(self.lookups.submit(serving, Lookup::Msisdn(msisdn)))
    }

    /// Returns the 5G authentication method of the subscriber's plan. It reads the database only if
    /// some plan has another method than the default.
    pub fn five_g_method<'a>(
        &'a self,
        serving: &'a Serving,
        imsi: Imsi,
    ) -> BoxFuture<'a, Result<FiveGMethod>> {
        Box::pin(async move {
            let default = FiveGMethod::default();
            if self.catalogue.get().plans().all(|plan| plan.five_g_method == default) {
                return Ok(default);
            }
            Ok(self.look_up(serving, imsi).await?.plan.five_g_method)
        })
    }

    async fn look_up(&self, serving: &Serving, imsi: Imsi) -> Result<Subscription> {
        let outcome = self.lookups.submit(serving, Lookup::Imsi(imsi)).await;
        outcome.inspect_err(|error| self.refusals.record(serving, imsi, error))
    }
}

pub(super) struct LookupHandler {
    pub(super) store: Arc<Store>,
    pub(super) catalogue: Arc<CatalogueCache>,
}

impl BatchHandler for LookupHandler {
    type Request = Lookup;
    type Response = Subscription;
    const QUEUE: &str = "lookups";
    const MAX_BATCH: usize = 256;

    async fn commit(&self, batch: &[(Serving, Lookup)]) -> Result<Vec<Result<Subscription>>> {
        let mut tx = self.store.snapshot().await?;
        let mut wanted = Vec::new();
        for (_, lookup) in batch {
            wanted.push(lookup.resolve(&mut tx).await?);
        }
        let imsis: Vec<_> = wanted.iter().flatten().copied().collect();
        let mut subscribers = tx.subscribers(&imsis).await?;
        let catalogue = self.catalogue.with_plans_of(&subscribers, &mut tx).await?;
        let subscription =
            |imsi: Result<_>| catalogue.subscription(find_subscriber(&mut subscribers, imsi?)?);
        Ok(wanted.into_iter().map(subscription).collect())
    }
}

impl Lookup {
    /// The outer error fails the batch, and the inner error fails only this look-up.
    async fn resolve(&self, tx: &mut Tx) -> Result<Result<Imsi>> {
        let msisdn = match self {
            Self::Imsi(imsi) => return Ok(Ok(*imsi)),
            Self::Msisdn(msisdn) => msisdn,
        };
        Ok(match tx.imsis_with_msisdn(msisdn).await?[..] {
            [imsi] => Ok(imsi),
            _ => Err(Error::NotFound(format!("a single subscriber with the MSISDN {msisdn}"))),
        })
    }
}
