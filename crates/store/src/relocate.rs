//! Moving a whole store from SQLite to Postgres.

use crate::{
    Access, Database, DatabaseUrl, Error, Result, Store, Tx,
    sql::{Row, Value, params},
};

const ROWS_AT_A_TIME: i64 = 4096;

impl Store {
    /// Copies every table into an empty Postgres database, in one transaction. The keys stay
    /// sealed, so the same master key opens the copy. Returns the number of subscribers.
    pub async fn copy_to(&self, url: &DatabaseUrl) -> Result<u64> {
        if !matches!((&self.database, url), (Database::Sqlite(_), DatabaseUrl::Postgres(_))) {
            return Err(Error::Refused("a store moves from SQLite to Postgres".into()));
        }
        let target = Database::open(url, Access::Owner, &self.notices).await?;
        let (mut from, mut to) = (self.snapshot().await?, target.begin(&self.notices).await?);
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
        ("counter", _) => from.counter(row)?.sqn_he.into(),
        (name, "bigint") => Value::Integer(row.get(name)?),
        (name, "boolean") => Value::Boolean(row.get(name)?),
        (name, "bytea") => Value::Blob(row.get(name)?),
        (name, _) => Value::Text(row.get(name)?),
    })
}
