//! Which node of each kind serves a subscriber. A subscriber's lock covers its locations too.

use aucd_aka::{Imsi, Named};
use aucd_model::{Contact, Location, LocationKind, Time};

use crate::{Result, Stored, Tx, sql::params, tx::overwriting};

impl Tx {
    /// For subscribers that this transaction has inserted or read.
    pub async fn put_locations<'a>(
        &mut self,
        locations: impl Iterator<Item = (Imsi, LocationKind, &'a Location)>,
    ) -> Result<()> {
        let mut values = Vec::new();
        for (imsi, kind, Location { node, contact, time }) in locations {
            let contact = contact.as_ref().map(Contact::as_str);
            values.extend(params![imsi, kind.name(), node.as_str(), contact, *time]);
        }
        let tail = overwriting("imsi, kind", "node, contact, time");
        self.insert_rows("locations", "imsi, kind, node, contact, time", &tail, values).await
    }

    /// `subscribers` are in order of IMSI.
    pub(super) async fn read_locations(&mut self, subscribers: &mut [Stored]) -> Result<()> {
        if subscribers.is_empty() {
            return Ok(());
        }
        let imsis: Vec<_> = subscribers.iter().map(|stored| stored.row.imsi).collect();
        let among = self.dialect().among;
        let sql =
            format!("SELECT imsi, kind, node, contact, time FROM locations WHERE imsi {among}");
        for row in self.read(&sql, params![&imsis[..]]).await? {
            let Ok(place) = imsis.binary_search(&row.imsi()?) else { continue };
            let kind = row.named("kind")?;
            let location = Location {
                node: row.parsed("node")?,
                contact: row.optional("contact")?,
                time: Time(row.get("time")?),
            };
            subscribers[place].locations.insert(kind, location.clone());
            subscribers[place].locations_as_read.insert(kind, location);
        }
        Ok(())
    }

    pub(super) async fn update_locations(&mut self, subscribers: &[Stored]) -> Result<()> {
        let mut new = Vec::new();
        let mut gone = Vec::new();
        for Stored { row, locations, locations_as_read, .. } in subscribers {
            for (kind, location) in locations {
                if locations_as_read.get(kind) != Some(location) {
                    new.push((row.imsi, *kind, location));
                }
            }
            for kind in locations_as_read.keys().filter(|kind| !locations.contains_key(kind)) {
                gone.extend(params![row.imsi, kind.name()]);
            }
        }
        self.write_rows(
            "DELETE FROM locations WHERE (imsi, kind) IN (SELECT * FROM (VALUES",
            2,
            ") AS gone)",
            gone,
        )
        .await?;
        self.forget_withdrawals(&new).await?;
        self.put_locations(new.into_iter()).await
    }
}
