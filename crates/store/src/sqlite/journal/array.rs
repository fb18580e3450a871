//! Numbers that change at every request: an array in memory, and on disk its pages and a journal.
//!
//! Updating a number in its subscriber's row would dirty one page per request. Instead a commit
//! appends one journal row with all the numbers that it changes. One rule makes this right:
//!
//! > The pages, with the journal replayed over them in order, equal the array.
//!
//! An entry holds a value, not an increment, so replaying one that a page already has does no
//! harm. A checkpoint notes where the journal ends, writes every page that has changed, and only
//! then deletes the journal up to that point, oldest first. The rule holds after each of its steps,
//! so a crash needs no recovery beyond loading.

use std::collections::VecDeque;

use super::{
    Content,
    checksum::{self, Extent, damage},
};
use crate::{
    Error, Result,
    sql::{Row, Statement, Value, params},
    sqlite::connection::Connection,
};

/// This many values fill one page of the database.
pub(super) const PER_PAGE: usize = 500;
/// The octets of a journal entry: four of index and eight of value, both little-endian.
const ENTRY: usize = 12;
/// What replaying a row costs, counted in entries.
const ROW_WEIGHT: usize = 16;
/// Requests wait behind each step of a checkpoint, so a step is small.
const PAGES_PER_STEP: usize = 32;
const WEIGHT_PER_STEP: usize = 16_384;

#[derive(Default)]
pub(in crate::sqlite) struct Array {
    content: Content,
    pages: Vec<Page>,
    /// How many values all the pages hold.
    length: usize,
    /// The id and the weight of each journal row.
    journal: VecDeque<(i64, usize)>,
    journal_weight: usize,
    /// The id of the newest journal row.
    last_id: i64,
    /// False only for a migrated file whose owner has yet to write the checksums.
    has_checksums: bool,
    checkpoint: Option<Checkpoint>,
}

#[derive(Default)]
struct Page {
    values: Vec<i64>,
    /// Whether the page has changed since it was written.
    is_dirty: bool,
}

#[derive(Clone, Copy)]
struct Checkpoint {
    next_page: usize,
    /// Later pages wait for the next checkpoint, so that only the last page of counters is ever short.
    end_page: usize,
    /// The last journal row to delete. It was committed before the first page was written.
    through: i64,
}

pub(in crate::sqlite) struct Entry {
    pub(in crate::sqlite) index: u32,
    pub(in crate::sqlite) value: i64,
}

/// A journal row.
pub(in crate::sqlite) struct Append {
    id: i64,
    entries: Vec<u8>,
}

pub(in crate::sqlite) enum CheckpointStep {
    WritePages(Vec<usize>),
    DeleteThrough(i64),
}

impl Array {
    pub(in crate::sqlite) async fn load(
        content: Content,
        connection: &mut Connection,
    ) -> Result<Self> {
        let extent = Extent::read(content, connection).await?;
        let last_id = extent.map_or(0, |extent| extent.deleted_through);
        let mut array =
            Self { content, last_id, has_checksums: extent.is_some(), ..Self::default() };
        let pages = array.load_pages(connection).await?;
        if extent.is_some_and(|extent| extent.pages != pages) {
            return Err(damage(format!("a page of {content}s is missing")));
        }
        array.replay(connection).await?;
        // A checkpoint never deletes the newest row.
        if last_id > 0 && array.journal.is_empty() {
            return Err(damage(format!("the journal of {content}s is missing")));
        }
        Ok(array)
    }

    /// Returns how many pages there are.
    async fn load_pages(&mut self, connection: &mut Connection) -> Result<i64> {
        let content = self.content;
        let mut count = 0;
        loop {
            let next = self.pages.len() as i64;
            let rows = connection.query(&content.select_pages(), params![next]).await?;
            if rows.is_empty() {
                return Ok(count);
            }
            for row in rows {
                let (page, octets) = (row.get("page")?, row.get("octets")?);
                if !self.has_checksum(&row, checksum::of_page(content, page, octets)) {
                    return Err(damage(format!(
                        "page {page} of the {content}s fails its checksum"
                    )));
                }
                self.load_page(page, octets)?;
                count += 1;
            }
        }
    }

    fn has_checksum(&self, row: &Row, expected: i64) -> bool {
        !self.has_checksums || row.get("checksum").is_ok_and(|found: i64| found == expected)
    }

    fn load_page(&mut self, page: i64, octets: &[u8]) -> Result<()> {
        let first = page.saturating_mul(PER_PAGE as i64);
        let first = u32::try_from(first).map_err(|_| self.gap(page))?;
        let (values, _) = octets.as_chunks();
        let values = values.iter().take(PER_PAGE).copied().map(i64::from_le_bytes);
        for (index, value) in (first..=u32::MAX).zip(values) {
            self.set(Entry { index, value })?;
        }
        let empty = || Error::Damaged(format!("{} page {page} is empty", self.content));
        self.pages.get_mut(page as usize).ok_or_else(empty)?.is_dirty = false;
        Ok(())
    }

    /// Applies the journal rows that memory has not seen.
    pub(in crate::sqlite) async fn replay(&mut self, connection: &mut Connection) -> Result<()> {
        loop {
            let rows =
                connection.query(&self.content.select_journal(), params![self.last_id]).await?;
            if rows.is_empty() {
                return Ok(());
            }
            for row in rows {
                let append = Append { id: row.get("id")?, entries: row.get("entries")? };
                if !self.has_checksum(&row, self.checksum_of(&append)) {
                    return Err(damage(format!(
                        "row {} of the journal of {}s fails its checksum, or follows a missing row",
                        append.id, self.content
                    )));
                }
                self.apply(&append)?;
            }
        }
    }

    /// The number of the newest journal row.
    pub(in crate::sqlite) fn last_commit(&self) -> i64 {
        self.last_id
    }

    /// Numbers the next commits above one that was lost. If the file that held the lost commit
    /// ever comes back, it is then seen to be behind too.
    pub(in crate::sqlite) async fn continue_after(
        &mut self,
        lost: i64,
        connection: &mut Connection,
    ) -> Result<()> {
        let Statement { sql, values } =
            self.statement_for(&Append { id: lost + 1, entries: Vec::new() });
        connection.query(&sql, values).await?;
        self.replay(connection).await
    }

    pub(in crate::sqlite) fn length(&self) -> usize {
        self.length
    }

    pub(in crate::sqlite) fn get(&self, index: u32) -> Option<i64> {
        let index = index as usize;
        self.pages.get(index / PER_PAGE)?.values.get(index % PER_PAGE).copied()
    }

    pub(in crate::sqlite) fn prepare(&self, changes: &[Entry]) -> Append {
        let mut entries = Vec::with_capacity(changes.len() * ENTRY);
        for Entry { index, value } in changes {
            entries.extend(index.to_le_bytes());
            entries.extend(value.to_le_bytes());
        }
        Append { id: self.last_id + 1, entries }
    }

    pub(in crate::sqlite) fn statement_for(&self, append: &Append) -> Statement {
        let sql = format!(
            "INSERT INTO {}_journal (id, entries, checksum) VALUES (?, ?, ?)",
            self.content
        );
        Statement { sql, values: params![append.id, &append.entries[..], self.checksum_of(append)] }
    }

    /// The checksum of the journal row that comes next.
    fn checksum_of(&self, append: &Append) -> i64 {
        checksum::of_journal_row(self.content, self.last_id, append.id, &append.entries)
    }

    /// Applies to memory a journal row that is on disk.
    pub(in crate::sqlite) fn apply(&mut self, append: &Append) -> Result<()> {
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

    /// A longer journal makes checkpoints rarer and the next start slower.
    pub(in crate::sqlite) fn checkpoint_is_due(&self) -> bool {
        self.checkpoint.is_none()
            && self.journal_weight >= (self.length / 2).clamp(1 << 16, 1 << 22)
    }

    pub(in crate::sqlite) fn next_checkpoint_step(&mut self) -> Option<CheckpointStep> {
        if self.checkpoint_is_due() {
            tracing::debug!(content = %self.content, "checkpoint started");
            // The newest row stays, so that the numbers go on rising after a restart.
            let through = self.last_id - 1;
            self.checkpoint =
                Some(Checkpoint { next_page: 0, end_page: self.pages.len(), through });
        }
        let Checkpoint { next_page, end_page, through } = self.checkpoint?;
        let dirty = (next_page..end_page).filter(|page| self.pages[*page].is_dirty);
        let pages: Vec<_> = dirty.take(PAGES_PER_STEP).collect();
        if !pages.is_empty() {
            return Some(CheckpointStep::WritePages(pages));
        }
        self.checkpoint = Some(Checkpoint { next_page: end_page, end_page, through });
        let mut weight = 0;
        let rows = self.journal.iter().take_while(|(id, row_weight)| {
            let fits = weight < WEIGHT_PER_STEP && *id <= through;
            weight += row_weight;
            fits
        });
        Some(CheckpointStep::DeleteThrough(rows.last().map_or(through, |(id, _)| *id)))
    }

    pub(in crate::sqlite) fn statement_of(&self, step: &CheckpointStep) -> Statement {
        let content = self.content;
        match step {
            CheckpointStep::WritePages(pages) => {
                let rows = vec!["(?, ?, ?)"; pages.len()].join(", ");
                let sql = format!(
                    "UPDATE array_extents SET pages = pages + (SELECT count(*) FROM json_each(?)
                        WHERE NOT EXISTS (SELECT 1 FROM {content}_pages WHERE page = value))
                    WHERE content = '{content}';
                    REPLACE INTO {content}_pages VALUES {rows}"
                );
                let mut values = params![pages.iter().map(|page| *page as i64).collect::<Vec<_>>()];
                values.extend(pages.iter().flat_map(|page| self.page_row(*page)));
                Statement { sql, values }
            }
            CheckpointStep::DeleteThrough(id) => {
                let sql = format!(
                    "UPDATE array_extents SET deleted_through = coalesce(
                        (SELECT max(id) FROM {content}_journal WHERE id <= ?), deleted_through)
                    WHERE content = '{content}';
                    DELETE FROM {content}_journal WHERE id <= ?"
                );
                Statement { sql, values: params![*id, *id] }
            }
        }
    }

    fn page_row(&self, page: usize) -> [Value; 3] {
        let values = self.pages[page].values.iter();
        let octets: Vec<u8> = values.flat_map(|value| value.to_le_bytes()).collect();
        let checksum = checksum::of_page(self.content, page as i64, &octets);
        [(page as i64).into(), octets.into(), checksum.into()]
    }

    pub(in crate::sqlite) fn checkpoint_step_committed(&mut self, step: &CheckpointStep) {
        let Some(checkpoint) = &mut self.checkpoint else { return };
        match step {
            CheckpointStep::WritePages(pages) => {
                for page in pages {
                    self.pages[*page].is_dirty = false;
                    checkpoint.next_page = page + 1;
                }
            }
            CheckpointStep::DeleteThrough(last) => {
                while let Some((_, weight)) = self.journal.pop_front_if(|(id, _)| *id <= *last) {
                    self.journal_weight -= weight;
                }
                if *last == checkpoint.through {
                    tracing::debug!(content = %self.content, "checkpoint finished");
                    self.checkpoint = None;
                }
            }
        }
    }
}
