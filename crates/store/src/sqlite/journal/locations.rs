//! Locations as numbers in an [`Array`], so that a registration dirties no page of its own.
//!
//! That suits the kinds of node that register the crowds, and have the same contact for every
//! subscriber. What does not fit a number stays in the table `locations`. No location is in both.

use aucd_model::{Contact, Location, LocationKind, NodeName, Time};
use foldhash::HashMap;

use super::{
    array::{Array, Content, PER_PAGE, Statement},
    connection::Connection,
};
use crate::{Error, Result, StoredSubscriber, sql::params};

const KINDS: [LocationKind; 3] = [LocationKind::Vlr, LocationKind::Sgsn, LocationKind::Mme];
/// Microseconds until the year 2112.
const TIME_BITS: u32 = 52;
const MOST_PLACES: usize = (1 << (64 - TIME_BITS)) - 1;
pub(super) const NOWHERE: i64 = 0;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Place {
    node: NodeName,
    contact: Option<Contact>,
}

#[derive(Default)]
pub(super) struct LocationArray {
    pub(super) array: Array,
    /// The first has the id 1.
    places: Vec<Place>,
    ids: HashMap<Place, usize>,
}

impl LocationArray {
    pub(super) async fn load(connection: &Connection) -> Result<Self> {
        let array = Array::load(Content::Location, connection).await?;
        let mut locations = Self { array, ..Self::default() };
        locations.reload_places(connection).await?;
        Ok(locations)
    }

    /// Forgets those of a transaction that did not commit.
    pub(super) async fn reload_places(&mut self, connection: &Connection) -> Result<()> {
        let sql = "SELECT id, node, contact FROM location_places ORDER BY id";
        let rows = connection.query(sql, params![]).await?;
        self.places.clear();
        self.ids.clear();
        for row in rows {
            let id =
                self.add(Place { node: row.parsed("node")?, contact: row.optional("contact")? });
            if id != row.number::<usize>("id")? {
                return Err(missing_place());
            }
        }
        Ok(())
    }

    pub(super) fn add_to(&self, subscribers: &mut [StoredSubscriber]) -> Result<()> {
        for kind in KINDS {
            let value_of = |it: &StoredSubscriber| {
                index(it.counter.cell, kind).map_or(NOWHERE, |at| self.value_at(at))
            };
            let values: Vec<_> = subscribers.iter().map(value_of).collect();
            for (stored, value) in
                subscribers.iter_mut().zip(values).filter(|(_, value)| *value != NOWHERE)
            {
                stored.locations.insert(kind, self.decode(value)?);
            }
        }
        Ok(())
    }

    fn decode(&self, value: i64) -> Result<Location> {
        let id = (value as u64 >> TIME_BITS) as usize;
        let place = self.places.get(id.wrapping_sub(1)).ok_or_else(missing_place)?;
        let Place { node, contact } = place.clone();
        Ok(Location { node, contact, time: Time(value & ((1 << TIME_BITS) - 1)) })
    }

    pub(super) fn value_at(&self, index: u32) -> i64 {
        self.array.get(index).unwrap_or(NOWHERE)
    }

    /// `None` if it does not fit. A new place adds the statement that stores it.
    pub(super) fn encode(
        &mut self,
        location: &Location,
        writes: &mut Vec<Statement>,
    ) -> Option<i64> {
        let Location { node, contact, time } = location;
        if time.0 >> TIME_BITS != 0 {
            return None;
        }
        let place = Place { node: node.clone(), contact: contact.clone() };
        let id = match self.ids.get(&place) {
            Some(id) => *id,
            None if self.places.len() == MOST_PLACES => return None,
            None => {
                let id = self.add(place);
                let values =
                    params![id as i64, node.as_str(), contact.as_ref().map(Contact::as_str)];
                writes.push(("INSERT INTO location_places VALUES ($1, $2, $3)".into(), values));
                id
            }
        };
        Some((id as i64) << TIME_BITS | time.0)
    }

    fn add(&mut self, place: Place) -> usize {
        self.places.push(place.clone());
        self.ids.insert(place, self.places.len());
        self.places.len()
    }
}

/// `None` for a location that belongs in the table. Each kind has pages of its own, so one that
/// the network does not have takes no room.
pub(super) fn index(slot: i64, kind: LocationKind) -> Option<u32> {
    let slot = usize::try_from(slot).ok().filter(|_| KINDS.contains(&kind))?;
    let page = slot / PER_PAGE * (KINDS.len() + 1) + kind as usize;
    u32::try_from(page.checked_mul(PER_PAGE)? + slot % PER_PAGE).ok()
}

fn missing_place() -> Error {
    Error::Damaged("a location's node is missing".into())
}
