//! Writing locations: to their array where they fit, and otherwise to the table `locations`.

use std::collections::BTreeMap;

use aucd_aka::Imsi;
use aucd_model::Contact;

use super::{
    journal::{Entry, NO_LOCATION, location_index},
    transaction::{DIALECT, SqliteTransaction},
};
use crate::{
    Result,
    backend::Statements,
    sql::{MultiRow, Statement, params},
    tables::LocationChange,
};

const REPLACE: MultiRow = MultiRow {
    head: "REPLACE INTO locations (imsi, kind, node, contact, time) VALUES",
    width: 5,
    tail: "",
};
const DELETE: &str =
    "DELETE FROM locations WHERE imsi IN (SELECT value FROM json_each($1)) AND kind = $2";

impl SqliteTransaction {
    pub(super) async fn write_locations(&mut self, changes: &[LocationChange<'_>]) -> Result<()> {
        let mut statements = Vec::new();
        let mut new_rows = Vec::new();
        let mut deleted_by_kind = BTreeMap::<&str, Vec<Imsi>>::new();
        for &LocationChange { counter, kind, replaces_one, new } in changes {
            let array = &mut self.state.locations;
            let index = location_index(counter.cell, kind);
            let was_in_array = index.is_some_and(|index| array.value_at(index) != NO_LOCATION);
            let was_in_table = replaces_one && !was_in_array;
            let value = index.and(new).and_then(|new| array.encode(new, &mut statements));
            if let Some(index) = index.filter(|_| was_in_array || value.is_some()) {
                self.changed_locations.push(Entry { index, value: value.unwrap_or(NO_LOCATION) });
            }

            let imsi = counter.imsi;
            let kind = <&str>::from(kind);
            let for_table = new.filter(|_| value.is_none());
            if let Some(new) = for_table {
                let contact = new.contact.as_ref().map(Contact::as_str);
                new_rows.extend(params![imsi, kind, new.node.as_str(), contact, new.time]);
            } else if was_in_table {
                deleted_by_kind.entry(kind).or_default().push(imsi);
            }
            // A cached row says whether the table has any location of that subscriber.
            if was_in_table != for_table.is_some() {
                self.state.cache.evict(imsi.to_key());
            }
        }
        statements.extend(REPLACE.statements(DIALECT, new_rows));
        for (kind, imsis) in deleted_by_kind {
            statements.push(Statement { sql: DELETE.into(), values: params![&imsis[..], kind] });
        }
        for Statement { sql, values } in statements {
            self.write(&sql, values).await?;
        }
        Ok(())
    }
}
