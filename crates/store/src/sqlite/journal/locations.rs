//! Locations as numbers in an [`Array`], so that a registration dirties no page of its own.
//!
//! A number holds the id of the serving node and the time. That suits VLRs, SGSNs and MMEs, which
//! have the same contact for every subscriber. A location that does not fit a number is a row of
//! the table `locations`. No location is in both.

use aucd_model::{Contact, Location, LocationKind, NodeName, Time};
use foldhash::HashMap;

use super::{
    Content,
    array::{Array, PER_PAGE},
};
use crate::{
    Error, Result, StoredSubscriber,
    sql::{Statement, params},
    sqlite::connection::Connection,
};

const KINDS: [LocationKind; 3] = [LocationKind::Vlr, LocationKind::Sgsn, LocationKind::Mme];
/// These bits hold microseconds until the year 2112.
const TIME_BITS: u32 = 52;
const MAX_NODES: usize = (1 << (64 - TIME_BITS)) - 1;
/// The value of a subscriber that has no location of that kind in the array.
pub(in crate::sqlite) const NO_LOCATION: i64 = 0;

/// A row of the table `location_places`.
#[derive(Clone, PartialEq, Eq, Hash)]
struct ServingNode {
    node: NodeName,
    contact: Option<Contact>,
}

#[derive(Default)]
pub(in crate::sqlite) struct LocationArray {
    pub(in crate::sqlite) array: Array,
    /// The nodes in order of id. The first has the id 1.
    nodes: Vec<ServingNode>,
    ids: HashMap<ServingNode, usize>,
}

impl LocationArray {
    pub(in crate::sqlite) async fn load(connection: &mut Connection) -> Result<Self> {
        let array = Array::load(Content::Location, connection).await?;
        let mut locations = Self { array, ..Self::default() };
        locations.reload_nodes(connection).await?;
        Ok(locations)
    }

    /// Reads the nodes again, which drops those added by a transaction that did not commit.
    pub(in crate::sqlite) async fn reload_nodes(
        &mut self,
        connection: &mut Connection,
    ) -> Result<()> {
        let sql = "SELECT id, node, contact FROM location_places ORDER BY id";
        let rows = connection.query(sql, params![]).await?;
        self.nodes.clear();
        self.ids.clear();
        for row in rows {
            let id = self
                .add(ServingNode { node: row.parsed("node")?, contact: row.optional("contact")? });
            if id != row.number::<usize>("id")? {
                return Err(missing_node());
            }
        }
        Ok(())
    }

    pub(in crate::sqlite) fn add_to(&self, subscribers: &mut [StoredSubscriber]) -> Result<()> {
        for kind in KINDS {
            let value_of = |it: &StoredSubscriber| {
                location_index(it.counter.cell, kind).map_or(NO_LOCATION, |at| self.value_at(at))
            };
            let values: Vec<_> = subscribers.iter().map(value_of).collect();
            for (stored, value) in
                subscribers.iter_mut().zip(values).filter(|(_, value)| *value != NO_LOCATION)
            {
                stored.locations.insert(kind, self.decode(value)?);
            }
        }
        Ok(())
    }

    fn decode(&self, value: i64) -> Result<Location> {
        let id = (value as u64 >> TIME_BITS) as usize;
        let serving_node = self.nodes.get(id.wrapping_sub(1)).ok_or_else(missing_node)?;
        let ServingNode { node, contact } = serving_node.clone();
        Ok(Location { node, contact, time: Time(value & ((1 << TIME_BITS) - 1)) })
    }

    pub(in crate::sqlite) fn value_at(&self, index: u32) -> i64 {
        self.array.get(index).unwrap_or(NO_LOCATION)
    }

    /// `None` if the location does not fit a number. For a node that is new, this adds to `writes`
    /// the statement that stores it.
    pub(in crate::sqlite) fn encode(
        &mut self,
        location: &Location,
        writes: &mut Vec<Statement>,
    ) -> Option<i64> {
        let Location { node, contact, time } = location;
        if time.0 >> TIME_BITS != 0 {
            return None;
        }
        let serving_node = ServingNode { node: node.clone(), contact: contact.clone() };
        let id = match self.ids.get(&serving_node) {
            Some(id) => *id,
            None if self.nodes.len() == MAX_NODES => return None,
            None => {
                let id = self.add(serving_node);
                let values =
                    params![id as i64, node.as_str(), contact.as_ref().map(Contact::as_str)];
                let sql = "INSERT INTO location_places (id, node, contact) VALUES ($1, $2, $3)";
                writes.push(Statement { sql: sql.into(), values });
                id
            }
        };
        Some((id as i64) << TIME_BITS | time.0)
    }

    fn add(&mut self, serving_node: ServingNode) -> usize {
        self.nodes.push(serving_node.clone());
        self.ids.insert(serving_node, self.nodes.len());
        self.nodes.len()
    }
}

/// Where in the array a subscriber's location of this kind is, or `None` if it belongs in the
/// table. Each kind has pages of its own, so a kind that the network does not use takes no room.
pub(in crate::sqlite) fn location_index(slot: i64, kind: LocationKind) -> Option<u32> {
    let slot = usize::try_from(slot).ok().filter(|_| KINDS.contains(&kind))?;
    let page = slot / PER_PAGE * (KINDS.len() + 1) + kind as usize;
    u32::try_from(page.checked_mul(PER_PAGE)? + slot % PER_PAGE).ok()
}

fn missing_node() -> Error {
    Error::Damaged("a location's node is missing".into())
}
