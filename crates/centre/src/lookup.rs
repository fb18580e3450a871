//! Reading a subscriber for a serving node.

use aucd_access::Serving;
use aucd_aka::Imsi;
use aucd_model::{Result, Subscription};

use crate::{Centre, location::find_subscriber, queue::Job};

pub(crate) struct Lookup(Imsi);

impl Centre {
    /// It finds a barred subscriber too.
    pub async fn subscription(&self, serving: &Serving, imsi: Imsi) -> Result<Subscription> {
        self.lookups.submit(serving, Lookup(imsi)).await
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
        let imsis: Vec<_> = jobs.iter().map(|(_, Lookup(imsi))| *imsi).collect();
        let mut tx = centre.store.snapshot().await?;
        let mut subscribers = tx.subscribers(&imsis).await?;
        let catalogue = centre.catalogue_for(&subscribers, &mut tx).await?;
        let look_up = |imsi| catalogue.subscription(find_subscriber(&mut subscribers, imsi)?);
        Ok(imsis.into_iter().map(look_up).collect())
    }
}
