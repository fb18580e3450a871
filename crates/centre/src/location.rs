//! The location register: which node serves a subscriber in each domain.

use aucd_aka::Imsi;
use aucd_store::{
    CancelReason, Domain, Imei, Location, NodeName, Notice, Stored, Subscriber, Time, Tx,
};

use crate::{Centre, Error, Result, queue::Job};

pub(crate) struct Registration {
    imsi: Imsi,
    change: Change,
}

enum Change {
    Arrive(Domain, NodeName),
    Purge(Domain, NodeName),
    Equipment(Imei),
}

impl Centre {
    /// Records the node, cancels the one before it, and returns the data that the node needs.
    pub async fn update_location(
        &self,
        imsi: Imsi,
        domain: Domain,
        node: &NodeName,
    ) -> Result<Subscriber> {
        self.registrations
            .submit(Registration { imsi, change: Change::Arrive(domain, node.clone()) })
            .await
    }

    /// Only the node on record can purge: a cancelled node purges too, after the new one has
    /// registered.
    pub async fn purge(&self, imsi: Imsi, domain: Domain, node: &NodeName) -> Result<()> {
        let change = Change::Purge(domain, node.clone());
        self.registrations.submit(Registration { imsi, change }).await.map(drop)
    }

    pub async fn record_imei(&self, imsi: Imsi, imei: Imei) -> Result<()> {
        self.registrations
            .submit(Registration { imsi, change: Change::Equipment(imei) })
            .await
            .map(drop)
    }
}

impl Job for Registration {
    type Output = Subscriber;
    const QUEUE: &str = "locations";
    const LARGEST_BATCH: usize = 256;

    async fn commit(centre: &Centre, jobs: &[Self]) -> Result<Vec<Result<Subscriber>>> {
        let mut tx = centre.store.begin().await?;
        let mut rows = Rows::read(&mut tx, jobs.iter().map(|job| job.imsi).collect()).await?;
        let results = jobs.iter().map(|job| {
            let subscriber = rows.get(job.imsi)?;
            job.change.apply(subscriber, &mut tx).map(|()| subscriber.clone())
        });
        let results = results.collect();
        rows.write_back(&mut tx).await?;
        tx.commit().await?;
        Ok(results)
    }
}

impl Change {
    fn apply(&self, subscriber: &mut Subscriber, tx: &mut Tx) -> Result<()> {
        let imsi = subscriber.imsi;
        match self {
            Self::Arrive(..) if subscriber.barred => return Err(Error::Barred(imsi)),
            Self::Arrive(domain, _) if !subscriber.is_allowed_in(*domain) => {
                return Err(Error::NotAllowed(imsi, *domain));
            }
            Self::Arrive(domain, node) => {
                let new = Location { node: node.clone(), time: Time::now() };
                let old = subscriber.location_mut(*domain).replace(new);
                if let Some(Location { node, .. }) = old.filter(|old| old.node != *node) {
                    let cancel = Some(CancelReason::Moved);
                    tx.announce(Notice::Subscriber { imsi, domain: *domain, node, cancel });
                }
            }
            Self::Purge(domain, node) => {
                subscriber.location_mut(*domain).take_if(|location| location.node == *node);
            }
            Self::Equipment(imei) => subscriber.imei = Some(imei.clone()),
        }
        Ok(())
    }
}

/// Cancels the subscriber at the nodes that serve it.
pub(crate) fn withdraw(subscriber: &mut Subscriber, domains: &[Domain], tx: &mut Tx) {
    for &domain in domains {
        if let Some(Location { node, .. }) = subscriber.location_mut(domain).take() {
            let cancel = Some(CancelReason::Withdrawn);
            tx.announce(Notice::Subscriber { imsi: subscriber.imsi, domain, node, cancel });
        }
    }
}

/// Tells the serving nodes what an edit means for them.
pub(crate) fn follow_edit(before: &Subscriber, after: &mut Subscriber, tx: &mut Tx) {
    for &domain in Domain::ALL {
        let has_news =
            before.msisdn != after.msisdn || domain == Domain::Ps && before.apns != after.apns;
        if after.barred || !after.is_allowed_in(domain) {
            withdraw(after, &[domain], tx);
        } else if has_news && let Some(Location { node, .. }) = after.location_mut(domain).clone() {
            tx.announce(Notice::Subscriber { imsi: after.imsi, domain, node, cancel: None });
        }
    }
}

/// The subscribers of one batch, of which only those that change are written back.
pub(crate) struct Rows {
    now: Vec<Stored>,
    before: Vec<Subscriber>,
}

impl Rows {
    pub(crate) async fn read(tx: &mut Tx, imsis: Vec<Imsi>) -> Result<Self> {
        let now = tx.subscribers(&imsis).await?;
        Ok(Self { before: now.iter().map(|it| it.subscriber.clone()).collect(), now })
    }

    pub(crate) fn find(&mut self, imsi: Imsi) -> Option<&mut Stored> {
        let found = self.now.binary_search_by_key(&imsi, |it| it.subscriber.imsi).ok()?;
        self.now.get_mut(found)
    }

    pub(crate) fn get(&mut self, imsi: Imsi) -> Result<&mut Subscriber> {
        Ok(&mut self.find(imsi).ok_or(Error::UnknownSubscriber(imsi))?.subscriber)
    }

    pub(crate) async fn write_back(self, tx: &mut Tx) -> Result<()> {
        let pairs = self.now.iter().zip(&self.before);
        let changed: Vec<_> =
            pairs.filter(|(now, old)| now.subscriber != **old).map(|it| it.0).collect();
        Ok(tx.update_subscribers(&changed).await?)
    }
}
