//! Imports that are staged and not yet applied. What a chunk holds is the caller's business.

use aucd_model::Time;

use crate::{
    Result, Tx,
    sql::{Row, params, scalar},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ImportId(i64);

#[derive(Clone, Copy, Debug)]
pub struct PendingImport {
    pub id: ImportId,
    /// When the import last made progress.
    pub time: Time,
    pub accepted: bool,
}

impl Tx {
    pub async fn pending_imports(&mut self) -> Result<Vec<PendingImport>> {
        let pending = |row: &Row| {
            let (id, time) = (ImportId(row.get("id")?), Time(row.get("time")?));
            Ok(PendingImport { id, time, accepted: row.get("accepted")? })
        };
        let sql = "SELECT id, time, accepted FROM imports ORDER BY id";
        self.read(sql, params![]).await?.iter().map(pending).collect()
    }

    pub async fn insert_import(&mut self) -> Result<ImportId> {
        let sql = "INSERT INTO imports (time, accepted) VALUES ($1, $2) RETURNING id AS n";
        scalar(&self.write(sql, params![Time::now(), false]).await?).map(ImportId)
    }

    /// Records progress. Returns false if the import is no longer there.
    pub async fn touch_import(&mut self, import: ImportId, accepted: bool) -> Result<bool> {
        let sql = "UPDATE imports SET time = $2, accepted = $3 WHERE id = $1 RETURNING id";
        Ok(!self.write(sql, params![import.0, Time::now(), accepted]).await?.is_empty())
    }

    /// The import's chunks stay until [`Self::delete_orphan_chunks`].
    pub async fn delete_import(&mut self, import: ImportId) -> Result<()> {
        self.write("DELETE FROM imports WHERE id = $1", params![import.0]).await.map(drop)
    }

    pub async fn insert_chunk(&mut self, import: ImportId, content: Vec<u8>) -> Result<()> {
        self.insert_rows("import_chunks", "import_id, content", "", params![import.0, content])
            .await
    }

    /// Removes the import's first chunk, and returns what it held.
    pub async fn take_chunk(&mut self, import: ImportId) -> Result<Option<Vec<u8>>> {
        let sql = "DELETE FROM import_chunks
            WHERE id = (SELECT min(id) FROM import_chunks WHERE import_id = $1) RETURNING content";
        self.write(sql, params![import.0]).await?.first().map(|row| row.get("content")).transpose()
    }

    /// Deletes a bounded number of chunks whose import is gone. Returns false when none was left.
    pub async fn delete_orphan_chunks(&mut self) -> Result<bool> {
        let sql = "DELETE FROM import_chunks WHERE id IN (
                SELECT id FROM import_chunks WHERE import_id NOT IN (SELECT id FROM imports) LIMIT 16
            ) RETURNING id";
        Ok(!self.write(sql, params![]).await?.is_empty())
    }
}
