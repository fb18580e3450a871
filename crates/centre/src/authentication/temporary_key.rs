//! The home network's part in temporary-key AKA. Experimental.

use aucd_access::{Serving, TemporaryKeys, VectorPermit};
use aucd_aka::{
    Plmn,
    temporary_key::{KeyRequest, TemporaryKey},
};
use aucd_model::{Error, Result};
use aucd_store::{Card, CardRequest, Tx};

use crate::{
    Centre,
    cards::{OpenCards, find_card},
    catalogue::Catalogue,
    queue::Job,
};

/// Each Rand1 is kept for good, so their number needs a bound: ten a day for over 17 years.
const MOST_PER_SUBSCRIBER: i64 = 65_536;

pub(crate) struct Delegation {
    request: KeyRequest,
    serving: Plmn,
}

impl Centre {
    /// Rand1 is on disk as used before the key leaves.
    pub async fn temporary_key(
        &self,
        permit: VectorPermit<'_, TemporaryKeys>,
        request: KeyRequest,
    ) -> Result<TemporaryKey> {
        let TemporaryKeys(plmn) = permit.wanted();
        let imsi = request.imsi;
        let delegation = Delegation { request, serving: plmn.clone() };
        let outcome = self.delegations.submit(permit.serving(), delegation).await;
        self.record_refusal(permit.serving(), imsi, outcome)
    }
}

impl Job for Delegation {
    type Output = TemporaryKey;
    const QUEUE: &str = "temporary_keys";
    const LARGEST_BATCH: usize = 32;

    async fn commit(
        centre: &Centre,
        jobs: &[(Serving, Self)],
    ) -> Result<Vec<Result<TemporaryKey>>> {
        let requests: Vec<_> =
            jobs.iter().map(|(_, job)| CardRequest::read_only(job.request.imsi)).collect();
        let OpenCards { mut tx, cards, catalogue } = centre.open_cards(&requests).await?;
        let mut keys = Vec::new();
        for (_, job) in jobs {
            let card = find_card(&cards, job.request.imsi).map(|place| &cards[place]);
            keys.push(match card.and_then(|card| job.derive(centre, card, &catalogue)) {
                Ok(key) => job.spend_rand1(&mut tx).await?.map(|()| key),
                refused => refused,
            });
        }
        tx.commit().await?;
        Ok(keys)
    }
}

impl Delegation {
    fn derive(&self, centre: &Centre, card: &Card, catalogue: &Catalogue) -> Result<TemporaryKey> {
        let Self { request, serving } = self;
        centre.check_servable(card)?;
        let named = catalogue.profile(card.profile)?;
        let limits = named.profile.temporary_key_limits().ok_or_else(|| {
            Error::Precondition(format!("temporary-key AKA is off in profile {}", named.name))
        })?;
        centre.store.vault().with_keys(request.imsi, card.algorithm, &card.ciphertext, |keys| {
            if !request.is_genuine(keys, serving) {
                return Err(Error::NotGenuine("MAC_MS is wrong, or was made for another network"));
            }
            Ok(TemporaryKey::derive(keys, request.rand1, card.amf, serving, limits))
        })?
    }

    /// The outer error fails the batch, and the inner one this request.
    async fn spend_rand1(&self, tx: &mut Tx) -> Result<Result<()>> {
        let KeyRequest { imsi, rand1, .. } = self.request;
        Ok(if tx.count_nonces(imsi).await? >= MOST_PER_SUBSCRIBER {
            Err(Error::Precondition(format!("{imsi} has had {MOST_PER_SUBSCRIBER} temporary keys")))
        } else if tx.insert_nonce(imsi, &rand1).await? {
            Ok(())
        } else {
            Err(Error::NotGenuine("this Rand1 has been used before"))
        })
    }
}
