//! Finding one request's row among those that were read for its whole batch. The store returns
//! them in order of IMSI.

use aucd_aka::Imsi;
use aucd_model::{Error, Result};
use aucd_store::{Card, StoredSubscriber};

pub(crate) fn card_index(cards: &[Card], imsi: Imsi) -> Result<usize> {
    let found = cards.binary_search_by_key(&imsi, |card| card.counter.imsi());
    found.map_err(|_| Error::UnknownSubscriber(imsi))
}

pub(crate) fn find_subscriber(
    subscribers: &mut [StoredSubscriber],
    imsi: Imsi,
) -> Result<&mut StoredSubscriber> {
    let found = subscribers.binary_search_by_key(&imsi, |stored| stored.row.imsi);
    Ok(&mut subscribers[found.map_err(|_| Error::UnknownSubscriber(imsi))?])
}
