//! Subscribers' committed rows in memory, with their keys still encrypted.
//!
//! The cache may lack a row, which is then read from the file, but it never holds a stale one.
//! SQLite's update hook names each row that this connection changes. The hook misses the rows of a
//! `REPLACE` and of a `DELETE` with no `WHERE`, so neither may be used on `subscribers`.

mod fill;
mod packed;

use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;

pub(super) use self::{
    fill::keep_filled,
    packed::{Cell, NamedRow, PackedRow, Packer},
};
use super::connection::Connection;
use crate::Result;

/// A map stalls all requests while it grows, so there are many small ones.
const SHARDS: usize = 251;
/// What a row costs beyond its own octets: the allocator's rounding, and its share of a map.
const ROW_OVERHEAD: usize = 44;
/// How many rows are held beyond the budget, so that the steps of one attach read the file once.
const MAX_OVERFLOW_ROWS: usize = 16_384;

/// Rows by [`aucd_aka::Imsi::to_key`].
type Rows = HashMap<i64, PackedRow>;

pub(super) struct Cache {
    shards: Vec<Rows>,
    /// Rows that were read lately, for which the budget has no room.
    overflow: Rows,
    /// How many octets `shards` may take.
    budget: usize,
    /// How many octets `shards` takes.
    size: usize,
    /// The keys that the update hook has reported, and that are not evicted yet.
    changed: Arc<Mutex<Vec<i64>>>,
    /// How many subscribers there were at the last fill. Zero asks for a new fill.
    pub(super) filled_for: usize,
}

impl Cache {
    /// A cache that holds nothing until it is enabled.
    pub(super) fn new() -> Self {
        Self {
            shards: vec![Rows::default(); SHARDS],
            overflow: Rows::default(),
            budget: 0,
            size: 0,
            changed: Arc::default(),
            filled_for: 0,
        }
    }

    pub(super) async fn enable(
        &mut self,
        budget: usize,
        connection: &mut Connection,
    ) -> Result<()> {
        let changed = self.changed.clone();
        let record = move |key| changed.lock().unwrap_or_else(PoisonError::into_inner).push(key);
        connection.watch_table("subscribers", record).await?;
        self.budget = budget;
        Ok(())
    }

    /// Must be called after every statement that may have changed a row.
    pub(super) fn evict_changed(&mut self) {
        let changed =
            std::mem::take(&mut *self.changed.lock().unwrap_or_else(PoisonError::into_inner));
        changed.into_iter().for_each(|key| self.evict(key));
    }

    pub(super) fn evict(&mut self, key: i64) {
        self.overflow.remove(&key);
        if let Some(row) = self.shards[shard(key)].remove(&key) {
            self.size -= row.size() + ROW_OVERHEAD;
        }
    }

    pub(super) fn clear(&mut self) {
        let shards = std::mem::replace(&mut self.shards, vec![Rows::default(); SHARDS]);
        // Millions of rows take a while to free.
        tokio::task::spawn_blocking(|| drop(shards));
        self.overflow.clear();
        self.size = 0;
        self.filled_for = 0;
    }

    pub(super) fn get(&self, key: i64) -> Option<&PackedRow> {
        self.shards[shard(key)].get(&key).or_else(|| self.overflow.get(&key))
    }

    pub(super) fn is_full(&self) -> bool {
        self.size >= self.budget
    }

    /// The row must be committed.
    pub(super) fn insert(&mut self, key: i64, row: PackedRow) {
        if !self.is_full() {
            self.evict(key);
            self.size += row.size() + ROW_OVERHEAD;
            self.shards[shard(key)].insert(key, row);
        } else if self.budget > 0 {
            if self.overflow.len() == MAX_OVERFLOW_ROWS {
                self.overflow.clear();
            }
            self.overflow.insert(key, row);
        }
    }
}

fn shard(key: i64) -> usize {
    key as usize % SHARDS
}
