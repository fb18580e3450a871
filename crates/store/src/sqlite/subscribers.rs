//! The hot reads and writes: rows come from the cache where it has them, and locations go to their
//! array where they fit.

use std::sync::{Arc, LazyLock};

use aucd_aka::{Imsi, Sqn};
use aucd_model::Contact;

use super::{
    array::Entry,
    connection::{cells, for_each_row},
    locations::{self, NOWHERE},
    packed::{Named, Packed},
    session::Session,
};
use crate::{
    Card, Ciphertext, Counter, CounterValue, Error, ProfileId, Result, StoredSubscriber,
    database::Session as _,
    sql::{Row, Value, params},
    tables::{LocationChange, SUBSCRIBER_COLUMNS, add_locations, lie_in_a_gap},
};

/// Rows that one step of filling the cache reads, while requests wait.
const ROWS_PER_STEP: i64 = 512;
/// The subscribers in a list, in its order.
const LISTED: &str = "json_each($1) CROSS JOIN subscribers ON imsi = value";

/// Those of a cached row. `is_in_table` says whether the table `locations` has any of its own.
static COLUMNS: LazyLock<Arc<[String]>> = LazyLock::new(|| {
    let columns = ["cell", "is_in_table"].into_iter().chain(SUBSCRIBER_COLUMNS.split(", "));
    columns.map(String::from).collect()
});

impl Session {
    pub(super) async fn read_cards(&mut self, imsis: &[Imsi]) -> Result<Vec<Card>> {
        let rows = self.rows(imsis).await?;
        self.cards_of(&rows)
    }

    pub(super) async fn read_subscribers(
        &mut self,
        imsis: &[Imsi],
    ) -> Result<Vec<StoredSubscriber>> {
        let rows = self.rows(imsis).await?;
        let cards = self.cards_of(&rows)?;
        let mut subscribers = Vec::with_capacity(rows.len());
        let mut in_table = Vec::new();
        for (card, (imsi, packed)) in cards.into_iter().zip(rows) {
            if !self.has_begun {
                self.rows_read.push((imsi.to_key(), packed.clone()));
            }
            let row = Row::new(Named::new(COLUMNS.clone(), packed));
            if row.get("is_in_table")? {
                in_table.push(imsi);
            }
            subscribers.push(StoredSubscriber::new(card, &row)?);
        }
        self.state.locations.add_to(&mut subscribers)?;
        if !in_table.is_empty() {
            let sql = "SELECT * FROM locations WHERE imsi IN (SELECT value FROM json_each($1))";
            add_locations(&self.run(sql, params![&in_table[..]]).await?, &mut subscribers)?;
        }
        Ok(subscribers)
    }

    /// Fails if the file no longer has the rows that were read before the first write.
    pub(super) async fn check_rows_read(&mut self) -> Result<()> {
        let read = std::mem::take(&mut self.rows_read);
        let keys: Vec<_> = read.iter().map(|(key, _)| *key).collect();
        match self.select(LISTED, params![keys]).await? == read {
            true => Ok(()),
            false => {
                Err(Error::Unavailable("another program has changed a subscriber meanwhile".into()))
            }
        }
    }

    /// Returns the last IMSI that it read, as a key.
    pub(super) async fn fill_cache(mut self, after: i64) -> Result<Option<i64>> {
        if self.state.cache.is_full() {
            return Ok(None);
        }
        let next = "subscribers WHERE imsi > $1 ORDER BY imsi LIMIT $2";
        let rows = self.select(next, params![after, ROWS_PER_STEP]).await?;
        let last = rows.last().map(|(key, _)| *key);
        rows.into_iter().for_each(|(key, row)| self.state.cache.hold(key, row));
        Ok(last)
    }

    pub(super) async fn put_locations(&mut self, changes: &[LocationChange<'_>]) -> Result<()> {
        let mut writes = Vec::new();
        for &LocationChange { counter, kind, replaces_one, new } in changes {
            let locations = &mut self.state.locations;
            let index = locations::index(counter.cell, kind);
            let was_in_array = index.is_some_and(|index| locations.value_at(index) != NOWHERE);
            let was_in_table = replaces_one && !was_in_array;
            let value = index.and(new).and_then(|new| locations.encode(new, &mut writes));
            if let Some(index) = index.filter(|_| was_in_array || value.is_some()) {
                self.location_entries.push(Entry { index, value: value.unwrap_or(NOWHERE) });
            }

            let imsi = counter.imsi;
            let for_table = new.filter(|_| value.is_none());
            if let Some(new) = for_table {
                let contact = new.contact.as_ref().map(Contact::as_str);
                let values =
                    params![imsi, <&str>::from(kind), new.node.as_str(), contact, new.time];
                writes.push(("REPLACE INTO locations VALUES ($1, $2, $3, $4, $5)".into(), values));
            } else if was_in_table {
                let sql = "DELETE FROM locations WHERE imsi = $1 AND kind = $2";
                writes.push((sql.into(), params![imsi, <&str>::from(kind)]));
            }
            if was_in_table != for_table.is_some() {
                self.state.cache.forget(imsi.to_key());
            }
        }
        if !writes.is_empty() {
            self.start_writing().await?;
            self.run_all(writes).await?;
        }
        Ok(())
    }

    /// In order of IMSI, and each once.
    async fn rows(&mut self, imsis: &[Imsi]) -> Result<Vec<(Imsi, Packed)>> {
        let mut imsis = imsis.to_vec();
        imsis.sort_unstable();
        imsis.dedup();
        // Each step misses the processor's cache, and in a short loop the misses overlap.
        let held: Vec<_> = imsis.iter().map(|imsi| self.state.cache.get(imsi.to_key())).collect();
        held.iter().flatten().for_each(|row| row.touch());
        let mut rows = Vec::with_capacity(imsis.len());
        let mut missing = Vec::new();
        for (imsi, row) in imsis.into_iter().zip(held) {
            match row {
                Some(row) => rows.push((imsi, row.clone())),
                None => missing.push(imsi),
            }
        }
        if missing.is_empty() || lie_in_a_gap(self, "subscribers", &missing).await? {
            return Ok(rows);
        }
        for (key, row) in self.select(LISTED, params![&missing[..]]).await? {
            // What a transaction reads after its first write may yet be rolled back.
            if !self.has_begun {
                self.state.cache.hold(key, row.clone());
            }
            rows.push((Imsi::from_key(key).ok_or_else(malformed)?, row));
        }
        rows.sort_by_key(|(imsi, _)| *imsi);
        Ok(rows)
    }

    /// Rows with [`COLUMNS`], by the key of their IMSI.
    async fn select(&mut self, source: &str, values: Vec<Value>) -> Result<Vec<(i64, Packed)>> {
        let sql = format!(
            "SELECT imsi, counter, EXISTS (SELECT 1 FROM locations WHERE locations.imsi = subscribers.imsi),
            {SUBSCRIBER_COLUMNS} FROM {source}"
        );
        self.call(move |sqlite| {
            let mut rows = Vec::new();
            let mut scratch = Vec::new();
            for_each_row(sqlite, &sql, &values, |row| {
                rows.push((row.get(0)?, Packed::new(cells(row).skip(1), &mut scratch)));
                Ok(())
            })?;
            Ok(rows)
        })
        .await
    }

    fn cards_of(&self, rows: &[(Imsi, Packed)]) -> Result<Vec<Card>> {
        let mut cards = Vec::with_capacity(rows.len());
        for (imsi, row) in rows {
            cards.push(card(*imsi, row)?);
        }
        // In a loop of its own, for the same reason.
        for Card { counter, .. } in &mut cards {
            counter.value = self.counter_value(counter.cell)?;
        }
        Ok(cards)
    }
}

/// All but the counter's value. It goes by the order of [`COLUMNS`], which is quicker than by
/// their names.
fn card(imsi: Imsi, row: &Packed) -> Result<Card> {
    let mut values = row.values();
    let mut number = || values.next().and_then(|it| it.as_i64().ok()).ok_or_else(malformed);
    let cell = number()?;
    let _is_in_table = number()?;
    let algorithm = i32::try_from(number()?).map_err(|_| malformed())?.try_into()?;
    let profile = ProfileId(number()?);
    let barred = number()? != 0;
    let mut blob = || values.next().and_then(|it| it.as_blob().ok()).ok_or_else(malformed);
    let amf = blob()?.try_into()?;
    let ciphertext = Ciphertext::from_bytes(blob()?);
    let counter = Counter { imsi, cell, value: CounterValue::given(Sqn::MAX) };
    Ok(Card { counter, algorithm, profile, barred, amf, ciphertext })
}

fn malformed() -> Error {
    Error::Damaged("a subscriber's row is malformed".into())
}
