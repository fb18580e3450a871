//! Reading subscribers: from the cache where it has them, and otherwise from the file.

use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use aucd_aka::{Imsi, Sqn};
use sqlx::Row as _;

use super::{
    cache::{Cell, NamedRow, PackedRow, Packer},
    commit::CommitWait,
    connection::pack,
    transaction::{DIALECT, SqliteTransaction},
};
use crate::{
    Card, CardRequest, Ciphertext, Counter, CounterValue, Error, ProfileId, RestoreCheck, Result,
    StoredSubscriber,
    backend::{Counters, RestoreDetection, Subscribers},
    sql::{Row, Value, params},
    tables::{
        LocationChange, SUBSCRIBER_COLUMNS, add_locations, lie_in_a_gap,
        select_pending_cancellations,
    },
};

/// The subscribers whose IMSIs are listed in `$1`, in the order of that list.
const LISTED: &str = "json_each($1) CROSS JOIN subscribers ON imsi = value";

/// The columns of a cached row. `has_location_rows` says whether the table `locations` has any row
/// of that subscriber.
static COLUMNS: LazyLock<Arc<[String]>> = LazyLock::new(|| {
    let columns = ["cell", "has_location_rows"].into_iter().chain(SUBSCRIBER_COLUMNS.split(", "));
    columns.map(String::from).collect()
});

#[async_trait]
impl Subscribers for SqliteTransaction {
    async fn cards(&mut self, requests: &[CardRequest]) -> Result<(Vec<Card>, RestoreCheck)> {
        if requests.len() == 1 {
            self.commit_wait = CommitWait::SpinFirst;
        }
        let rows = self.rows(requests.iter().map(|request| request.imsi).collect()).await?;
        Ok((self.cards_of(&rows)?, self.check_for_restore().await?))
    }

    async fn subscribers(&mut self, imsis: &[Imsi]) -> Result<Vec<StoredSubscriber>> {
        let rows = self.rows(imsis.to_vec()).await?;
        let cards = self.cards_of(&rows)?;
        let mut subscribers = Vec::with_capacity(rows.len());
        let mut with_location_rows = Vec::new();
        for (card, (imsi, packed)) in cards.into_iter().zip(rows) {
            if self.sees_only_commits() {
                self.rows_read.push((imsi.to_key(), packed.clone()));
            }
            let row = Row::new(NamedRow::new(COLUMNS.clone(), packed));
            if row.get("has_location_rows")? {
                with_location_rows.push(imsi);
            }
            subscribers.push(StoredSubscriber::new(card, &row)?);
        }
        self.state.locations.add_to(&mut subscribers)?;
        if !with_location_rows.is_empty() {
            let sql = "SELECT * FROM locations WHERE imsi IN (SELECT value FROM json_each($1))";
            let locations = self.run(sql, params![&with_location_rows[..]]).await?;
            add_locations(&locations, &mut subscribers)?;
        }
        Ok(subscribers)
    }

    async fn change_locations(&mut self, changes: &[LocationChange<'_>]) -> Result<()> {
        self.write_locations(changes).await
    }

    /// The table is nearly always empty, and knowing that saves each batch of attaches a statement.
    async fn pending_cancellations(&mut self, imsis: &[Imsi]) -> Result<Vec<Row>> {
        if self.sees_only_commits() && self.state.cached_answers.has_pending_cancellations.is_none()
        {
            let rows = self.run("SELECT 1 FROM withdrawals LIMIT 1", params![]).await?;
            self.state.cached_answers.has_pending_cancellations = Some(!rows.is_empty());
        }
        if self.state.cached_answers.has_pending_cancellations == Some(false) {
            return Ok(Vec::new());
        }
        self.run(&select_pending_cancellations(DIALECT), params![imsis]).await
    }
}

impl SqliteTransaction {
    /// Fails if the file no longer has the rows that were read before the first write.
    pub(super) async fn check_rows_read(&mut self) -> Result<()> {
        let read = std::mem::take(&mut self.rows_read);
        let keys: Vec<_> = read.iter().map(|(key, _)| *key).collect();
        if self.select_subscribers(LISTED, params![keys]).await? != read {
            return Err(Error::unavailable("another program has changed a subscriber meanwhile"));
        }
        Ok(())
    }

    /// The rows of those of `imsis` that exist, in order of IMSI and each once.
    async fn rows(&mut self, mut imsis: Vec<Imsi>) -> Result<Vec<(Imsi, PackedRow)>> {
        imsis.sort_unstable();
        imsis.dedup();
        // Each look-up misses the processor's cache. In a short loop those misses overlap.
        let cached: Vec<_> = imsis.iter().map(|imsi| self.state.cache.get(imsi.to_key())).collect();
        cached.iter().flatten().for_each(|row| row.prefetch());
        let mut rows = Vec::with_capacity(imsis.len());
        let mut missing = Vec::new();
        for (imsi, row) in imsis.into_iter().zip(cached) {
            match row {
                Some(row) => rows.push((imsi, row.clone())),
                None => missing.push(imsi),
            }
        }
        if missing.is_empty() || lie_in_a_gap(self, "subscribers", &missing).await? {
            return Ok(rows);
        }
        for (key, row) in self.select_subscribers(LISTED, params![&missing[..]]).await? {
            if self.sees_only_commits() {
                self.state.cache.insert(key, row.clone());
            }
            rows.push((Imsi::from_key(key).ok_or_else(malformed)?, row));
        }
        rows.sort_by_key(|(imsi, _)| *imsi);
        Ok(rows)
    }

    /// Reads rows with [`COLUMNS`] from the file, each with the key of its IMSI.
    pub(super) async fn select_subscribers(
        &mut self,
        source: &str,
        values: Vec<Value>,
    ) -> Result<Vec<(i64, PackedRow)>> {
        let sql = format!(
            "SELECT counter AS cell,
                EXISTS (SELECT 1 FROM locations WHERE locations.imsi = subscribers.imsi),
                {SUBSCRIBER_COLUMNS}, imsi
            FROM {source}"
        );
        let mut packer = Packer::default();
        let before = self.start_statement()?;
        let reading = self.state.connection.query_map(&sql, values, |row| {
            Ok((row.try_get("imsi")?, pack(row, COLUMNS.len(), &mut packer)?))
        });
        let outcome = reading.await;
        self.finish_statement(outcome, before)
    }

    fn cards_of(&self, rows: &[(Imsi, PackedRow)]) -> Result<Vec<Card>> {
        let positions = &*CARD_POSITIONS;
        let mut cards = Vec::with_capacity(rows.len());
        for (imsi, row) in rows {
            cards.push(positions.card(*imsi, row)?);
        }
        // The counters are read in a loop of their own, so that their cache misses overlap too.
        for Card { counter, .. } in &mut cards {
            counter.value = self.counter_value(counter.cell)?;
        }
        Ok(cards)
    }
}

/// Where a card's values stand in a cached row. Every request reads a card, so the columns' names
/// are looked up only once.
struct CardPositions {
    cell: usize,
    algorithm: usize,
    profile: usize,
    barred: usize,
    amf: usize,
    ciphertext: usize,
}

/// A card's values all stand among this many columns at the start of a cached row.
const CARD_COLUMNS: usize = 7;

static CARD_POSITIONS: LazyLock<CardPositions> = LazyLock::new(|| {
    let position = |name| {
        let found = COLUMNS[..CARD_COLUMNS].iter().position(|column| column == name);
        found.expect("a card's columns come first")
    };
    CardPositions {
        cell: position("cell"),
        algorithm: position("algorithm"),
        profile: position("profile"),
        barred: position("barred"),
        amf: position("amf"),
        ciphertext: position("sealed"),
    }
});

impl CardPositions {
    /// The card of a cached row. The caller has yet to fill in the value of its counter.
    fn card(&self, imsi: Imsi, row: &PackedRow) -> Result<Card> {
        let mut cells = row.cells();
        let cells: [Cell; CARD_COLUMNS] =
            std::array::from_fn(|_| cells.next().unwrap_or(Cell::Null));
        let integer = |position: usize| match cells[position] {
            Cell::Integer(number) => Ok(number),
            _ => Err(malformed()),
        };
        let blob = |position: usize| match cells[position] {
            Cell::Blob(blob) => Ok(blob),
            _ => Err(malformed()),
        };
        let algorithm = i32::try_from(integer(self.algorithm)?).map_err(|_| malformed())?;
        let value = CounterValue::given(Sqn::MAX);
        Ok(Card {
            counter: Counter { imsi, cell: integer(self.cell)?, value },
            algorithm: algorithm.try_into()?,
            profile: ProfileId(integer(self.profile)?),
            barred: integer(self.barred)? != 0,
            amf: blob(self.amf)?.try_into()?,
            ciphertext: Ciphertext::from_bytes(blob(self.ciphertext)?),
        })
    }
}

fn malformed() -> Error {
    Error::Damaged("a subscriber's row is malformed".into())
}
