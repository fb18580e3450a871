//! SQN_HE of every subscriber: an array in memory, and on disk its pages and a journal.
//!
//! Updating a counter in its subscriber's row would dirty one page per request. Instead a commit
//! appends one journal row with all the counters that it moves. One rule makes this right:
//!
//! > The pages, with the journal replayed over them in order, equal the array.
//!
//! An entry holds a value, not an increment, so replaying one that a page already has does no
//! harm. A fold notes where the journal ends, writes every page that has changed, and only then
//! deletes the journal up to that point, oldest first. The rule holds after each of its steps,
//! so a crash needs no recovery beyond loading.

use std::collections::VecDeque;

use sqlx::{Row, SqliteConnection};

use crate::{
    Counter, CounterValue, Error, Result,
    sql::{Value, params},
};

pub(super) const APPEND: &str = "INSERT INTO counter_journal (id, entries) VALUES ($1, $2)";

/// These fill one page of the database.
const SLOTS_PER_PAGE: usize = 500;
const ENTRY: usize = 12;
/// What replaying a row costs, counted in entries.
const ROW_WEIGHT: usize = 16;
/// The bounds of one step of a fold, which requests wait behind.
const PAGES_PER_STEP: usize = 32;
const WEIGHT_PER_STEP: usize = 16_384;

#[derive(Default)]
pub(super) struct Counters {
    /// As [`CounterValue::pack`] gives them.
    values: Vec<i64>,
    /// By page: whether it has changed since it was written.
    is_dirty: Vec<bool>,
    /// The id and the weight of each journal row.
    journal: VecDeque<(i64, usize)>,
    journal_weight: usize,
    last_id: i64,
    fold: Option<Fold>,
}

#[derive(Clone, Copy)]
struct Fold {
    next_page: usize,
    /// Later pages wait for the next fold, so that only the last page on disk is ever short.
    end_page: usize,
    /// The last journal row to delete. It was committed before the first page was written.
    through: i64,
}

/// A journal row.
pub(super) struct Append {
    id: i64,
    entries: Vec<u8>,
}

impl Append {
    pub(super) fn params(&self) -> Vec<Value> {
        params![self.id, &self.entries[..]]
    }
}

pub(super) enum FoldStep {
    WritePages(Vec<usize>),
    DeleteThrough(i64),
}

impl Counters {
    pub(super) async fn load(connection: &mut SqliteConnection) -> Result<Self> {
        let mut counters = Self::default();
        let mut next = 0;
        loop {
            let sql =
                "SELECT page, sqns FROM counter_pages WHERE page >= $1 ORDER BY page LIMIT 512";
            let rows = sqlx::query(sql).bind(next).fetch_all(&mut *connection).await?;
            if rows.is_empty() {
                break;
            }
            for row in rows {
                // A missing page must never read as counters at zero.
                if row.try_get::<i64, _>(0)? != next
                    || counters.slots() != next as usize * SLOTS_PER_PAGE
                {
                    return Err(Error::Damaged(format!("counter page {next} is missing")));
                }
                let (sqns, _) = row.try_get::<&[u8], _>(1)?.as_chunks();
                counters.values.extend(sqns.iter().copied().map(i64::from_le_bytes));
                counters.is_dirty.push(false);
                next += 1;
            }
        }
        counters.replay(connection).await?;
        Ok(counters)
    }

    /// Applies the journal rows that memory has not seen.
    pub(super) async fn replay(&mut self, connection: &mut SqliteConnection) -> Result<()> {
        loop {
            let sql = "SELECT id, entries FROM counter_journal WHERE id > $1 ORDER BY id LIMIT 512";
            let rows = sqlx::query(sql).bind(self.last_id).fetch_all(&mut *connection).await?;
            if rows.is_empty() {
                return Ok(());
            }
            for row in rows {
                self.apply(&Append { id: row.try_get(0)?, entries: row.try_get(1)? })?;
            }
        }
    }

    /// The number of the newest journal row.
    pub(super) fn last_commit(&self) -> i64 {
        self.last_id
    }

    /// Numbers the next commits above one that is lost, so that its copy counts as older still.
    pub(super) async fn continue_after(
        &mut self,
        lost: i64,
        connection: &mut SqliteConnection,
    ) -> Result<()> {
        sqlx::query(APPEND).bind(lost + 1).bind(&[][..] as &[u8]).execute(&mut *connection).await?;
        self.replay(connection).await
    }

    pub(super) fn slots(&self) -> usize {
        self.values.len()
    }

    pub(super) fn get(&self, slot: i64) -> Result<CounterValue> {
        let value = usize::try_from(slot).ok().and_then(|slot| self.values.get(slot));
        let missing = || Error::Damaged(format!("counter {slot} is missing"));
        CounterValue::unpack(*value.ok_or_else(missing)?)
    }

    pub(super) fn prepare(&self, moved: &[Counter]) -> Result<Append> {
        let mut entries = Vec::with_capacity(moved.len() * ENTRY);
        for counter in moved {
            let slot = u32::try_from(counter.cell)
                .map_err(|_| Error::Refused("a SQLite store holds 2^32 counters".into()))?;
            entries.extend(slot.to_le_bytes());
            entries.extend(counter.value.pack().to_le_bytes());
        }
        Ok(Append { id: self.last_id + 1, entries })
    }

    /// Takes in a row that is on disk. New slots appear in order.
    pub(super) fn apply(&mut self, append: &Append) -> Result<()> {
        let (entries, _) = append.entries.as_chunks::<ENTRY>();
        for &[a, b, c, d, ref value @ ..] in entries {
            let (slot, value) =
                (u32::from_le_bytes([a, b, c, d]) as usize, i64::from_le_bytes(*value));
            if slot == self.values.len() {
                self.values.push(value);
                self.is_dirty.resize(self.values.len().div_ceil(SLOTS_PER_PAGE), true);
            }
            let missing = || Error::Damaged(format!("counters before {slot} are missing"));
            *self.values.get_mut(slot).ok_or_else(missing)? = value;
            self.is_dirty[slot / SLOTS_PER_PAGE] = true;
        }
        self.journal.push_back((append.id, ROW_WEIGHT + entries.len()));
        self.journal_weight += ROW_WEIGHT + entries.len();
        self.last_id = append.id;
        Ok(())
    }

    /// A longer journal makes folds rarer and the next start slower.
    pub(super) fn fold_is_due(&self) -> bool {
        self.fold.is_none() && self.journal_weight >= (self.slots() / 2).clamp(1 << 16, 1 << 22)
    }

    pub(super) fn next_fold_step(&mut self) -> Option<FoldStep> {
        if self.fold_is_due() {
            tracing::debug!("fold started");
            // The newest row stays, so that the numbers go on rising after a restart.
            let through = self.last_id - 1;
            self.fold = Some(Fold { next_page: 0, end_page: self.is_dirty.len(), through });
        }
        let Fold { next_page, end_page, through } = self.fold?;
        let dirty = (next_page..end_page).filter(|page| self.is_dirty[*page]);
        let pages: Vec<_> = dirty.take(PAGES_PER_STEP).collect();
        if !pages.is_empty() {
            return Some(FoldStep::WritePages(pages));
        }
        self.fold = Some(Fold { next_page: end_page, end_page, through });
        let mut weight = 0;
        let rows = self.journal.iter().take_while(|(id, row_weight)| {
            let fits = weight < WEIGHT_PER_STEP && *id <= through;
            weight += row_weight;
            fits
        });
        Some(FoldStep::DeleteThrough(rows.last().map_or(through, |(id, _)| *id)))
    }

    pub(super) async fn write_fold_step(
        &self,
        step: &FoldStep,
        connection: &mut SqliteConnection,
    ) -> Result<()> {
        let mut sql = sqlx::QueryBuilder::new("");
        match step {
            FoldStep::WritePages(pages) => sql
                .push("INSERT INTO counter_pages (page, sqns) ")
                .push_values(pages, |mut row, page| {
                    let values = self.values[page * SLOTS_PER_PAGE..].iter().take(SLOTS_PER_PAGE);
                    let sqns: Vec<u8> = values.flat_map(|value| value.to_le_bytes()).collect();
                    row.push_bind(*page as i64).push_bind(sqns);
                })
                .push(" ON CONFLICT (page) DO UPDATE SET sqns = excluded.sqns"),
            FoldStep::DeleteThrough(id) => {
                sql.push("DELETE FROM counter_journal WHERE id <= ").push_bind(id)
            }
        };
        sql.build().execute(connection).await?;
        Ok(())
    }

    pub(super) fn fold_step_committed(&mut self, step: &FoldStep) {
        let Some(fold) = &mut self.fold else { return };
        match step {
            FoldStep::WritePages(pages) => {
                for page in pages {
                    self.is_dirty[*page] = false;
                    fold.next_page = page + 1;
                }
            }
            FoldStep::DeleteThrough(last) => {
                while let Some((_, weight)) = self.journal.pop_front_if(|(id, _)| *id <= *last) {
                    self.journal_weight -= weight;
                }
                if *last == fold.through {
                    tracing::debug!("fold finished");
                    self.fold = None;
                }
            }
        }
    }
}
