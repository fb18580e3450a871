//! Numbers that change at every request: an array in memory, and on disk its pages and a journal.
//!
//! Updating a number in its subscriber's row would dirty one page per request. Instead a commit
//! appends one journal row with all the numbers that it changes. One rule makes this right:
//!
//! > The pages, with the journal replayed over them in order, equal the array.
//!
//! An entry holds a value, not an increment, so replaying one that a page already has does no
//! harm. A fold notes where the journal ends, writes every page that has changed, and only then
//! deletes the journal up to that point, oldest first. The rule holds after each of its steps,
//! so a crash needs no recovery beyond loading.

use std::collections::VecDeque;

use super::connection::Connection;
use crate::{
    Error, Result,
    sql::{Value, params},
};

/// These fill one page of the database.
pub(super) const PER_PAGE: usize = 500;
const ENTRY: usize = 12;
/// What replaying a row costs, counted in entries.
const ROW_WEIGHT: usize = 16;
/// The bounds of one step of a fold, which requests wait behind.
const PAGES_PER_STEP: usize = 32;
const WEIGHT_PER_STEP: usize = 16_384;

/// The arrays of a store.
#[derive(Clone, Copy, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Content {
    /// It has no gaps, so that what is missing can never be read as a counter at zero.
    #[default]
    Counter,
    Location,
}

#[derive(Default)]
pub(super) struct Array {
    content: Content,
    pages: Vec<Page>,
    /// Of all the pages.
    length: usize,
    /// The id and the weight of each journal row.
    journal: VecDeque<(i64, usize)>,
    journal_weight: usize,
    last_id: i64,
    fold: Option<Fold>,
}

#[derive(Default)]
struct Page {
    values: Vec<i64>,
    /// Whether it has changed since it was written.
    is_dirty: bool,
}

#[derive(Clone, Copy)]
struct Fold {
    next_page: usize,
    /// Later pages wait for the next fold, so that only the last page of counters is ever short.
    end_page: usize,
    /// The last journal row to delete. It was committed before the first page was written.
    through: i64,
}

pub(super) struct Entry {
    pub(super) index: u32,
    pub(super) value: i64,
}

/// A journal row.
pub(super) struct Append {
    id: i64,
    entries: Vec<u8>,
}

pub(super) enum FoldStep {
    WritePages(Vec<usize>),
    DeleteThrough(i64),
}

/// SQL and its parameters.
pub(super) type Statement = (String, Vec<Value>);

impl Array {
    pub(super) async fn load(content: Content, connection: &Connection) -> Result<Self> {
        let mut array = Self { content, ..Self::default() };
        loop {
            let rows = read_from(connection, content, "pages", array.pages.len() as i64).await?;
            if rows.is_empty() {
                break;
            }
            for (page, octets) in rows {
                let first = u32::try_from(page.saturating_mul(PER_PAGE as i64));
                let first = first.map_err(|_| array.gap(page))?;
                let (values, _) = octets.as_chunks();
                let values = values.iter().take(PER_PAGE).copied().map(i64::from_le_bytes);
                for (index, value) in (first..=u32::MAX).zip(values) {
                    array.set(Entry { index, value })?;
                }
                array.pages.get_mut(page as usize).ok_or_else(|| empty(content, page))?.is_dirty =
                    false;
            }
        }
        array.replay(connection).await?;
        Ok(array)
    }

    /// Applies the journal rows that memory has not seen.
    pub(super) async fn replay(&mut self, connection: &Connection) -> Result<()> {
        loop {
            let rows = read_from(connection, self.content, "journal", self.last_id + 1).await?;
            if rows.is_empty() {
                return Ok(());
            }
            for (id, entries) in rows {
                self.apply(&Append { id, entries })?;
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
        connection: &Connection,
    ) -> Result<()> {
        let (sql, values) = self.statement_for(&Append { id: lost + 1, entries: Vec::new() });
        connection.query(&sql, values).await?;
        self.replay(connection).await
    }

    pub(super) fn length(&self) -> usize {
        self.length
    }

    pub(super) fn get(&self, index: u32) -> Option<i64> {
        let index = index as usize;
        self.pages.get(index / PER_PAGE)?.values.get(index % PER_PAGE).copied()
    }

    pub(super) fn prepare(&self, changes: &[Entry]) -> Append {
        let mut entries = Vec::with_capacity(changes.len() * ENTRY);
        for Entry { index, value } in changes {
            entries.extend(index.to_le_bytes());
            entries.extend(value.to_le_bytes());
        }
        Append { id: self.last_id + 1, entries }
    }

    pub(super) fn statement_for(&self, append: &Append) -> Statement {
        let sql = format!("INSERT INTO {}_journal VALUES ($1, $2)", self.content);
        (sql, params![append.id, &append.entries[..]])
    }

    /// Takes in a row that is on disk.
    pub(super) fn apply(&mut self, append: &Append) -> Result<()> {
        let (entries, _) = append.entries.as_chunks::<ENTRY>();
        for &[a, b, c, d, ref value @ ..] in entries {
            let index = u32::from_le_bytes([a, b, c, d]);
            self.set(Entry { index, value: i64::from_le_bytes(*value) })?;
        }
        self.journal.push_back((append.id, ROW_WEIGHT + entries.len()));
        self.journal_weight += ROW_WEIGHT + entries.len();
        self.last_id = append.id;
        Ok(())
    }

    fn set(&mut self, Entry { index, value }: Entry) -> Result<()> {
        let index = index as usize;
        if self.content == Content::Counter && index > self.length {
            return Err(self.gap(index as i64));
        }
        if index / PER_PAGE >= self.pages.len() {
            self.pages.resize_with(index / PER_PAGE + 1, Page::default);
        }
        let page = &mut self.pages[index / PER_PAGE];
        let offset = index % PER_PAGE;
        if offset >= page.values.len() {
            self.length += offset + 1 - page.values.len();
            page.values.reserve_exact(PER_PAGE - page.values.len());
            page.values.resize(offset + 1, 0);
        }
        page.values[offset] = value;
        page.is_dirty = true;
        Ok(())
    }

    fn gap(&self, before: i64) -> Error {
        Error::Damaged(format!("{}s before {before} are missing", self.content))
    }

    /// A longer journal makes folds rarer and the next start slower.
    pub(super) fn fold_is_due(&self) -> bool {
        self.fold.is_none() && self.journal_weight >= (self.length / 2).clamp(1 << 16, 1 << 22)
    }

    pub(super) fn next_fold_step(&mut self) -> Option<FoldStep> {
        if self.fold_is_due() {
            tracing::debug!(content = %self.content, "fold started");
            // The newest row stays, so that the numbers go on rising after a restart.
            let through = self.last_id - 1;
            self.fold = Some(Fold { next_page: 0, end_page: self.pages.len(), through });
        }
        let Fold { next_page, end_page, through } = self.fold?;
        let dirty = (next_page..end_page).filter(|page| self.pages[*page].is_dirty);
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

    pub(super) fn statements_of(&self, step: &FoldStep) -> Vec<Statement> {
        let content = self.content;
        let write = |page: &usize| {
            let values = self.pages[*page].values.iter();
            let octets: Vec<u8> = values.flat_map(|value| value.to_le_bytes()).collect();
            (format!("REPLACE INTO {content}_pages VALUES ($1, $2)"), params![*page as i64, octets])
        };
        match step {
            FoldStep::WritePages(pages) => pages.iter().map(write).collect(),
            FoldStep::DeleteThrough(id) => {
                vec![(format!("DELETE FROM {content}_journal WHERE id <= $1"), params![*id])]
            }
        }
    }

    pub(super) fn fold_step_committed(&mut self, step: &FoldStep) {
        let Some(fold) = &mut self.fold else { return };
        match step {
            FoldStep::WritePages(pages) => {
                for page in pages {
                    self.pages[*page].is_dirty = false;
                    fold.next_page = page + 1;
                }
            }
            FoldStep::DeleteThrough(last) => {
                while let Some((_, weight)) = self.journal.pop_front_if(|(id, _)| *id <= *last) {
                    self.journal_weight -= weight;
                }
                if *last == fold.through {
                    tracing::debug!(content = %self.content, "fold finished");
                    self.fold = None;
                }
            }
        }
    }
}

/// The next rows of a table of pages or of a journal, which both have a number and a blob.
async fn read_from(
    connection: &Connection,
    content: Content,
    table: &str,
    first: i64,
) -> Result<Vec<(i64, Vec<u8>)>> {
    let sql = format!("SELECT * FROM {content}_{table} WHERE rowid >= ? ORDER BY rowid LIMIT 512");
    let read = move |sqlite: &mut rusqlite::Connection| {
        let mut statement = sqlite.prepare_cached(&sql)?;
        let rows = statement.query_map([first], |row| Ok((row.get(0)?, row.get(1)?)))?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    };
    connection.call(read).await
}

fn empty(content: Content, page: i64) -> Error {
    Error::Damaged(format!("{content} page {page} is empty"))
}
