//! Subscribers' rows in memory, as they are committed, with their keys sealed.
//!
//! It can only ever lack a row, and the file is then read. SQLite's update hook names each row that
//! this connection changes. It misses those of a `REPLACE` and of a `DELETE` with no `WHERE`, so
//! neither may be used on `subscribers`.

use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;
use rusqlite::hooks::Action;

use super::{connection::Connection, packed::Packed};
use crate::Result;

/// A map stops everything while it grows, so there are many small ones.
const SHARDS: usize = 251;
/// What a row costs beyond its octets: the allocator's rounding, and its share of a map.
const OVERHEAD: usize = 44;
/// Rows that are held beyond the budget, so that the steps of one attach read the file once.
const PASSING: usize = 16_384;

/// By the key of their IMSI.
type Rows = HashMap<i64, Packed>;

pub(super) struct Cache {
    shards: Vec<Rows>,
    passing: Rows,
    /// In octets.
    budget: usize,
    size: usize,
    changed: Arc<Mutex<Vec<i64>>>,
}

impl Cache {
    /// It holds nothing.
    pub(super) fn new() -> Self {
        let shards = vec![Rows::default(); SHARDS];
        Self { shards, passing: Rows::default(), budget: 0, size: 0, changed: Arc::default() }
    }

    pub(super) async fn enable(&mut self, budget: usize, connection: &Connection) -> Result<()> {
        let changed = self.changed.clone();
        let note = move |action, _: &str, table: &str, key| {
            if action != Action::SQLITE_INSERT && table == "subscribers" {
                changed.lock().unwrap_or_else(PoisonError::into_inner).push(key);
            }
        };
        connection.call(|sqlite| Ok(sqlite.update_hook(Some(note))?)).await?;
        self.budget = budget;
        Ok(())
    }

    /// To be called after every statement that may have changed a row.
    pub(super) fn forget_changed(&mut self) {
        let changed =
            std::mem::take(&mut *self.changed.lock().unwrap_or_else(PoisonError::into_inner));
        changed.into_iter().for_each(|key| self.forget(key));
    }

    pub(super) fn forget(&mut self, key: i64) {
        self.passing.remove(&key);
        if let Some(row) = self.shards[shard(key)].remove(&key) {
            self.size -= row.size() + OVERHEAD;
        }
    }

    pub(super) fn forget_all(&mut self) {
        let shards = std::mem::replace(&mut self.shards, vec![Rows::default(); SHARDS]);
        // Millions of rows take a while to free.
        tokio::task::spawn_blocking(|| drop(shards));
        self.passing.clear();
        self.size = 0;
    }

    pub(super) fn get(&self, key: i64) -> Option<&Packed> {
        self.shards[shard(key)].get(&key).or_else(|| self.passing.get(&key))
    }

    pub(super) fn is_full(&self) -> bool {
        self.size >= self.budget
    }

    /// Only for a row that is committed.
    pub(super) fn hold(&mut self, key: i64, row: Packed) {
        if !self.is_full() {
            self.forget(key);
            self.size += row.size() + OVERHEAD;
            self.shards[shard(key)].insert(key, row);
        } else if self.budget > 0 {
            if self.passing.len() == PASSING {
                self.passing.clear();
            }
            self.passing.insert(key, row);
        }
    }
}

fn shard(key: i64) -> usize {
    key as usize % SHARDS
}
