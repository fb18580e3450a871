//! The home network's part in temporary-key AKA, which is experimental.

use aucd_access::Serving;
use aucd_aka::{
    Plmn,
    temporary_key::{KeyRequest, TemporaryKey},
};
use aucd_model::{Error, Result};
use aucd_store::{Card, CardRequest, Tx};

use super::{
    Admission,
    cards::{CardReader, LockedCards},
};
use crate::{
    batching::{BatchHandler, card_index},
    catalogue::Catalogue,
};

/// Each Rand1 is kept for good, so their number needs a bound: ten a day for over 17 years.
const MAX_KEYS_PER_SUBSCRIBER: i64 = 65_536;

pub(super) struct TemporaryKeyRequest {
    pub(super) request: KeyRequest,
    pub(super) serving_network: Plmn,
}

pub(super) struct TemporaryKeyHandler {
    pub(super) cards: CardReader,
    pub(super) admission: Admission,
}

impl BatchHandler for TemporaryKeyHandler {
    type Request = TemporaryKeyRequest;
    type Response = TemporaryKey;
    const QUEUE: &str = "temporary_keys";
    const MAX_BATCH: usize = 32;

    async fn commit(
        &self,
        batch: &[(Serving, TemporaryKeyRequest)],
    ) -> Result<Vec<Result<TemporaryKey>>> {
        let requests: Vec<_> =
            batch.iter().map(|(_, wanted)| CardRequest::read_only(wanted.request.imsi)).collect();
        let LockedCards { mut tx, cards, catalogue } = self.cards.lock(&requests).await?;
        let mut keys = Vec::new();
        for (_, wanted) in batch {
            let card = card_index(&cards, wanted.request.imsi).map(|index| &cards[index]);
            keys.push(match card.and_then(|card| self.derive(wanted, card, &catalogue)) {
                Ok(key) => spend_rand1(&wanted.request, &mut tx).await?.map(|()| key),
                refused => refused,
            });
        }
        tx.commit().await?;
        Ok(keys)
    }
}

impl TemporaryKeyHandler {
    fn derive(
        &self,
        TemporaryKeyRequest { request, serving_network }: &TemporaryKeyRequest,
        card: &Card,
        catalogue: &Catalogue,
    ) -> Result<TemporaryKey> {
        self.admission.check_card(card)?;
        let named = catalogue.profile(card.profile)?;
        let limits = named.profile.temporary_key_limits().ok_or_else(|| {
            Error::Precondition(format!("temporary-key AKA is off in profile {}", named.name))
        })?;
        self.cards.vault().with_keys(request.imsi, card.algorithm, &card.ciphertext, |keys| {
            if !request.is_genuine(keys, serving_network) {
                return Err(Error::NotGenuine("MAC_MS is wrong, or was made for another network"));
            }
            Ok(TemporaryKey::derive(keys, request.rand1, card.amf, serving_network, limits))
        })?
    }
}

/// Stores the request's Rand1 as used. The outer error fails the batch, and the inner error fails
/// only this request.
async fn spend_rand1(request: &KeyRequest, tx: &mut Tx) -> Result<Result<()>> {
    let KeyRequest { imsi, rand1, .. } = *request;
    Ok(if tx.count_nonces(imsi).await? >= MAX_KEYS_PER_SUBSCRIBER {
        Err(Error::Precondition(format!("{imsi} has had {MAX_KEYS_PER_SUBSCRIBER} temporary keys")))
    } else if tx.insert_nonce(imsi, &rand1).await? {
        Ok(())
    } else {
        Err(Error::NotGenuine("this Rand1 has been used before"))
    })
}
