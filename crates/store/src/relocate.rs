//! Moving a whole store from SQLite to Postgres.

use std::path::PathBuf;

use crate::{
    Access, Database, DatabaseUrl, Error, Result, Store, Tx,
    sql::{Row, Value, params},
    sqlite::SetAside,
};

const ROWS_AT_A_TIME: i64 = 4096;

pub struct Relocation {
    pub subscribers: u64,
    /// Where the SQLite file is now.
    pub old_file: PathBuf,
}

impl Store {
    /// Copies every table of this store, which is at `source`, into an empty Postgres database,
    /// in one transaction. The keys stay sealed, so the same master key opens the copy.
    pub async fn move_to(&self, source: &DatabaseUrl, target: &DatabaseUrl) -> Result<Relocation> {
        let (DatabaseUrl::Sqlite(path), DatabaseUrl::Postgres(_)) = (source, target) else {
            return Err(Error::Refused("a store moves from SQLite to Postgres".into()));
        };
        let is_whole = self.begin().await?.lineage().await?.broken.is_none();
        // First, so that no crash leaves two stores that can serve.
        let aside = SetAside::new(self, path, target).await?;
        match self.copy_to(target, is_whole).await {
            Ok(subscribers) => Ok(Relocation { subscribers, old_file: aside.new_path }),
            Err(refusal @ Error::Refused(_)) => aside.undo(self).await.and(Err(refusal)),
            Err(fault) => Err(Error::Refused(format!(
                "the move may not be whole ({fault}). If {target} holds no store, run the command \
                 again with --database sqlite://{}",
                aside.new_path.display()
            ))),
        }
    }

    /// The copy of a store that is not whole moves its counters forward before it serves.
    async fn copy_to(&self, url: &DatabaseUrl, is_whole: bool) -> Result<u64> {
        let target = Database::open(url, Access::Daemon, &self.notices).await?;
        let mut from = self.snapshot().await?;
        let mut to = target.begin(&self.notices).await?;
        to.exclude_administrators().await?;
        if Tx::scalar(&to.read("SELECT count(*) AS n FROM data_keys", params![]).await?)? > 0 {
            return Err(Error::Refused(format!(
                "{url} holds a store already: give a database on which aucd has never run"
            )));
        }
        let tables = "SELECT name FROM sqlite_schema WHERE type = 'table'
            AND name NOT GLOB 'sqlite_*' AND name NOT GLOB '_sqlx_*' AND name NOT GLOB 'counter_*'";
        for table in from.read(tables, params![]).await? {
            copy_table(&mut from, &mut to, table.get("name")?).await?;
        }
        if is_whole {
            to.mend_lineage().await?;
        }
        let subscribers = to.census().await?.iter().map(|(.., count)| count).sum();
        to.commit().await?;
        Ok(subscribers)
    }
}

/// The columns come from the schema, so that a new one cannot be left behind.
async fn copy_table(from: &mut Tx, to: &mut Tx, table: &str) -> Result<()> {
    let sql = "SELECT attname::text AS name, atttypid::regtype::text AS type FROM pg_attribute
        WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum";
    let columns = to.read(sql, params![table]).await?;
    let names: Vec<&str> = columns.iter().map(|it| it.get("name")).collect::<Result<_>>()?;
    if names.is_empty() {
        return Err(Error::Refused(format!("the table {table} is not part of an aucd store")));
    }
    // A migration may have put rows there.
    to.write(&format!("DELETE FROM {table}"), params![]).await?;
    let names = names.join(", ");
    let select = format!(
        "SELECT rowid AS place, {names} FROM {table} WHERE rowid > $1 ORDER BY rowid LIMIT $2"
    );
    let mut after = -1_i64;
    while let rows @ [.., last] = &from.read(&select, params![after, ROWS_AT_A_TIME]).await?[..] {
        let cells =
            rows.iter().flat_map(|row| columns.iter().map(|column| cell(from, row, column)));
        let values = cells.collect::<Result<_>>()?;
        after = last.get("place")?;
        to.insert_rows(table, &names, "", values).await?;
    }
    let last_id = "SELECT seq AS n FROM sqlite_sequence WHERE name = $1";
    if let last_id @ 1.. = Tx::scalar(&from.read(last_id, params![table]).await?)? {
        to.write("SELECT setval(pg_get_serial_sequence($1, 'id'), $2)", params![table, last_id])
            .await?;
    }
    Ok(())
}

fn cell(from: &Tx, row: &Row, column: &Row) -> Result<Value> {
    Ok(match (column.get("name")?, column.get("type")?) {
        ("counter", _) => from.counter(row)?.value.pack().into(),
        (name, "bigint") => Value::Integer(row.get(name)?),
        (name, "boolean") => Value::Boolean(row.get(name)?),
        (name, "bytea") => Value::Blob(row.get(name)?),
        (name, _) => Value::Text(row.get(name)?),
    })
}
