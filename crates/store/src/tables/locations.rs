//! Which node of each kind serves a subscriber. A subscriber's lock covers its locations too.

use aucd_model::{Location, LocationKind, Locations, Time};

use crate::{Counter, Result, StoredSubscriber, Tx, sql::Row};

pub(crate) struct LocationChange<'a> {
    /// The counter of the subscriber whose location this is.
    pub(crate) counter: Counter,
    pub(crate) kind: LocationKind,
    pub(crate) replaces_one: bool,
    pub(crate) new: Option<&'a Location>,
}

/// The changes that turn a subscriber's `old` locations into the `new`.
fn changes<'a>(
    counter: Counter,
    old: &'a Locations,
    new: &'a Locations,
) -> impl Iterator<Item = LocationChange<'a>> {
    let kinds = new.keys().chain(old.keys().filter(|kind| !new.contains_key(kind)));
    kinds.filter(|kind| old.get(kind) != new.get(kind)).map(move |kind| LocationChange {
        counter,
        kind: *kind,
        replaces_one: old.contains_key(kind),
        new: new.get(kind),
    })
}

/// Takes rows of the table `locations`. `subscribers` are in order of IMSI.
pub(crate) fn add_locations(rows: &[Row], subscribers: &mut [StoredSubscriber]) -> Result<()> {
    for row in rows {
        let found = subscribers.binary_search_by_key(&row.imsi()?, |stored| stored.row.imsi);
        let Ok(index) = found else { continue };
        let location = Location {
            node: row.parsed("node")?,
            contact: row.optional("contact")?,
            time: Time(row.get("time")?),
        };
        subscribers[index].locations.insert(row.named("kind")?, location);
    }
    Ok(())
}

impl Tx {
    /// Stores the locations of subscribers that have none yet.
    pub(crate) async fn insert_locations<'a>(
        &mut self,
        subscribers: impl Iterator<Item = (Counter, &'a Locations)>,
    ) -> Result<()> {
        static NONE: Locations = Locations::new();
        let changes = subscribers.flat_map(|(counter, new)| changes(counter, &NONE, new));
        self.backend.change_locations(&changes.collect::<Vec<_>>()).await
    }

    pub(super) async fn update_locations(
        &mut self,
        subscribers: &[StoredSubscriber],
    ) -> Result<()> {
        let changes = subscribers.iter().flat_map(|stored| {
            changes(stored.counter, &stored.locations_as_read, &stored.locations)
        });
        let changes: Vec<_> = changes.collect();
        let arrivals = changes.iter().filter_map(|it| Some((it.counter.imsi, it.kind, it.new?)));
        self.drop_outdated_cancellations(&arrivals.collect::<Vec<_>>()).await?;
        self.backend.change_locations(&changes).await
    }

    pub(super) async fn delete_locations(
        &mut self,
        subscribers: &[StoredSubscriber],
    ) -> Result<()> {
        let none = Locations::new();
        let changes =
            subscribers.iter().flat_map(|it| changes(it.counter, &it.locations_as_read, &none));
        self.backend.change_locations(&changes.collect::<Vec<_>>()).await
    }
}
