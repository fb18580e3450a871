//! Checksums of pages and journal rows, so that damage is never read as an older counter.
//!
//! SQLite checks the structure of its file, but not the octets of a blob. The table
//! `array_extents` adds what it takes to notice a row that is missing altogether.

use super::{Content, array::PER_PAGE};
use crate::{Error, Result, sql::params, sqlite::connection::Connection};

/// The value of `array_extents.pages` for an array whose checksums are yet to be written.
const NO_CHECKSUMS: i64 = -1;

/// Which rows an array must have.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) pages: i64,
    /// The id of the last journal row that was deleted, or 0.
    pub(super) deleted_through: i64,
}

impl Extent {
    /// `None` if the array has no checksums yet.
    pub(super) async fn read(
        content: Content,
        connection: &mut Connection,
    ) -> Result<Option<Self>> {
        let sql = "SELECT pages, deleted_through FROM array_extents WHERE content = $1";
        let rows = connection.query(sql, params![content.name()]).await?;
        let row = rows.first().ok_or_else(|| damage(format!("the {content}s have no extent")))?;
        let extent =
            Self { pages: row.get("pages")?, deleted_through: row.get("deleted_through")? };
        Ok(Some(extent).filter(|extent| extent.pages != NO_CHECKSUMS))
    }
}

pub(super) fn of_page(content: Content, page: i64, octets: &[u8]) -> i64 {
    crc(content, &[page], octets)
}

pub(super) fn of_journal_row(content: Content, previous_id: i64, id: i64, entries: &[u8]) -> i64 {
    crc(content, &[previous_id, id], entries)
}

fn crc(content: Content, numbers: &[i64], octets: &[u8]) -> i64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(content.name().as_bytes());
    numbers.iter().for_each(|number| hasher.update(&number.to_le_bytes()));
    hasher.update(octets);
    hasher.finalize().into()
}

pub(super) fn damage(what: String) -> Error {
    Error::Damaged(format!(
        "{what}, so the file is damaged; restore a backup, or if there is none, run \
         `aucd advance-counters --accept-damage`"
    ))
}

/// Makes the next [`write_missing_checksums`] take the arrays as they are. A counter that is missing
/// becomes zero, to which all of the store's advances then apply.
pub(in crate::sqlite) async fn discard_checksums(connection: &mut Connection) -> Result<()> {
    let page_size = PER_PAGE * size_of::<i64>();
    let fill_gaps = format!(
        "WITH RECURSIVE needed (page) AS (SELECT 0 UNION ALL SELECT page + 1 FROM needed
            WHERE (page + 1) * {PER_PAGE} <
                (SELECT count(*) FROM subscribers) + (SELECT count(*) FROM retired))
        INSERT OR IGNORE INTO counter_pages (page, sqns) SELECT page, x'' FROM needed;
        UPDATE counter_pages SET sqns = CAST(sqns || zeroblob({page_size} - length(sqns)) AS BLOB)
        WHERE length(sqns) < {page_size}"
    );
    connection.query(&fill_gaps, params![]).await?;
    let sql = "REPLACE INTO array_extents VALUES ('counter', $1, 0), ('location', $1, 0)";
    connection.query(sql, params![NO_CHECKSUMS]).await.map(drop)
}

/// Gives checksums to the arrays that have none, as after a migration. SQL cannot compute them.
pub(in crate::sqlite) async fn write_missing_checksums(connection: &mut Connection) -> Result<()> {
    for content in Content::ALL {
        if Extent::read(content, connection).await?.is_some() {
            continue;
        }
        connection.script("BEGIN IMMEDIATE").await?;
        let pages = checksum_pages(content, connection).await?;
        checksum_journal(content, connection).await?;
        let sql = "UPDATE array_extents SET pages = $2, deleted_through = 0 WHERE content = $1";
        connection.query(sql, params![content.name(), pages]).await?;
        connection.script("COMMIT").await?;
    }
    Ok(())
}

/// Returns the number of pages.
async fn checksum_pages(content: Content, connection: &mut Connection) -> Result<i64> {
    let update = format!("UPDATE {content}_pages SET checksum = $2 WHERE page = $1");
    let (mut next, mut count) = (0_i64, 0);
    loop {
        let rows = connection.query(&content.select_pages(), params![next]).await?;
        if rows.is_empty() {
            return Ok(count);
        }
        for row in rows {
            let page = row.get("page")?;
            let checksum = of_page(content, page, row.get("octets")?);
            connection.query(&update, params![page, checksum]).await?;
            next = page.saturating_add(1);
            count += 1;
        }
    }
}

async fn checksum_journal(content: Content, connection: &mut Connection) -> Result<()> {
    let update = format!("UPDATE {content}_journal SET checksum = $2 WHERE id = $1");
    let mut previous_id = 0_i64;
    loop {
        let rows = connection.query(&content.select_journal(), params![previous_id]).await?;
        if rows.is_empty() {
            return Ok(());
        }
        for row in rows {
            let id = row.get("id")?;
            let checksum = of_journal_row(content, previous_id, id, row.get("entries")?);
            connection.query(&update, params![id, checksum]).await?;
            previous_id = id;
        }
    }
}
