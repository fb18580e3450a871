//! Reading a subscriber for a serving node.

use aucd_access::Serving;
use aucd_aka::Imsi;
use aucd_model::{Domain, Error, Msisdn, Result, Subscription};
use aucd_store::Tx;

use crate::{Centre, location::find_subscriber, queue::Job};

pub(crate) enum Lookup {
    Imsi(Imsi),
    Msisdn(Msisdn),
}

impl Centre {
    /// It finds a barred subscriber too.
    pub async fn subscription(&self, serving: &Serving, imsi: Imsi) -> Result<Subscription> {
        let outcome = self.lookups.submit(serving, Lookup::Imsi(imsi)).await;
        self.record_refusal(serving, imsi, outcome)
    }

    /// It fails for one that is barred, or not allowed in the packet domain.
    pub async fn packet_subscription(&self, serving: &Serving, imsi: Imsi) -> Result<Subscription> {
        let found = self.subscription(serving, imsi).await?;
        self.record_refusal(serving, imsi, found.details.admit(imsi, Domain::Ps))?;
        Ok(found)
    }

    /// It fails for a number that two subscribers share, rather than guess.
    pub async fn subscription_with(
        &self,
        serving: &Serving,
        msisdn: Msisdn,
    ) -> Result<Subscription> {
        self.lookups.submit(serving, Lookup::Msisdn(msisdn)).await
    }
}

impl Job for Lookup {
    type Output = Subscription;
    const QUEUE: &str = "lookups";
    const LARGEST_BATCH: usize = 256;

    async fn commit(
        centre: &Centre,
        jobs: &[(Serving, Self)],
    ) -> Result<Vec<Result<Subscription>>> {
        let mut tx = centre.store.snapshot().await?;
        let mut wanted = Vec::new();
        for (_, job) in jobs {
            wanted.push(job.resolve(&mut tx).await?);
        }
        let imsis: Vec<_> = wanted.iter().flatten().copied().collect();
        let mut subscribers = tx.subscribers(&imsis).await?;
        let catalogue = centre.catalogue_for(&subscribers, &mut tx).await?;
        let look_up =
            |imsi: Result<_>| catalogue.subscription(find_subscriber(&mut subscribers, imsi?)?);
        Ok(wanted.into_iter().map(look_up).collect())
    }
}

impl Lookup {
    /// The inner error is this job's alone.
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
