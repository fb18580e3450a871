//! Moving a whole store from SQLite to Postgres.

use std::path::PathBuf;

use aucd_model::SubscriberFilter;

use crate::{
    DatabaseUrl, Error, OpenMode, Result, Store, Tx,
    backend::Backend,
    sql::{Row, Value, params, scalar},
    sqlite::SetAside,
};

const ROWS_AT_A_TIME: i64 = 4096;

pub struct Relocation {
    pub subscribers: u64,
    /// Where the SQLite file is now.
    pub old_file: PathBuf,
}

impl Store {
    /// Copies every table of this store, which is at `source`, into an empty Postgres database, in
    /// one transaction. The keys stay encrypted, so the same master key opens the copy.
    pub async fn move_to(&self, source: &DatabaseUrl, target: &DatabaseUrl) -> Result<Relocation> {
        let (DatabaseUrl::Sqlite(path), DatabaseUrl::Postgres(_)) = (source, target) else {
            return Err(Error::Refused("a store moves from SQLite to Postgres".into()));
        };
        let is_current = self.begin().await?.check_for_restore().await?.detected.is_none();
        // The file is taken out of service first, so that no crash leaves two stores that can
        // serve.
        let aside = SetAside::new(self, path, target).await?;
        match self.copy_to(target, is_current).await {
            Ok(subscribers) => Ok(Relocation { subscribers, old_file: aside.new_path }),
            Err(refusal @ Error::Refused(_)) => aside.undo(self).await.and(Err(refusal)),
            Err(fault) => Err(Error::Refused(format!(
                "the move may not be whole ({fault}). If {target} holds no store, run the command \
                 again with --database sqlite://{}",
                aside.new_path.display()
            ))),
        }
    }

    /// If this store is a restored one, its copy advances all counters before it serves.
    async fn copy_to(&self, url: &DatabaseUrl, is_current: bool) -> Result<u64> {
        let target = Backend::open(url, OpenMode::Daemon, self.notices.clone()).await?;
        let mut from = self.snapshot().await?;
        let mut to = target.administer().await?;
        if scalar(&to.read("SELECT count(*) AS n FROM data_keys", params![]).await?)? > 0 {
            return Err(Error::Refused(format!(
                "{url} holds a store already: give a database on which aucd has never run"
            )));
        }
        let tables = "SELECT name FROM sqlite_schema WHERE type = 'table'
            AND name NOT GLOB 'sqlite_*' AND name NOT GLOB '_sqlx_*' AND name NOT GLOB 'counter_*'
            AND name NOT GLOB 'location*' AND name NOT IN ('padding', 'array_extents')";
        for table in from.read(tables, params![]).await? {
            copy_table(&mut from, &mut to, table.get("name")?).await?;
        }
        copy_locations(&mut from, &mut to).await?;
        if is_current {
            to.mark_as_current().await?;
        }
        let subscribers = to.count_subscribers().await?;
        to.commit().await?;
        Ok(subscribers)
    }
}

/// SQLite keeps only some locations in a table, so they are copied apart from the other tables.
async fn copy_locations(from: &mut Tx, to: &mut Tx) -> Result<()> {
    let mut filter = SubscriberFilter::default();
    while let page @ [.., last] = &from.list_subscribers(&filter, ROWS_AT_A_TIME as u32).await?[..]
    {
        to.insert_locations(page.iter().map(|stored| (stored.counter, &stored.locations))).await?;
        filter.after = Some(last.row.imsi);
    }
    Ok(())
}

/// A column as Postgres has it.
struct Column {
    name: String,
    type_name: String,
    is_counter: bool,
}

/// The columns come from the schema, so that a new one cannot be left behind.
async fn columns(to: &mut Tx, table: &str) -> Result<Vec<Column>> {
    let sql = "SELECT attname::text AS name, atttypid::regtype::text AS type FROM pg_attribute
        WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped
            AND attname <> 'replaced_value'
        ORDER BY attnum";
    let counter = to.dialect().counter;
    let column = |row: &Row| {
        let name: String = row.get("name")?;
        Ok(Column { is_counter: name == counter, name, type_name: row.get("type")? })
    };
    to.read(sql, params![table]).await?.iter().map(column).collect()
}

async fn copy_table(from: &mut Tx, to: &mut Tx, table: &str) -> Result<()> {
    let columns = columns(to, table).await?;
    // Every table's key starts with its first column, which is a number.
    let Some(Column { name: key, .. }) = columns.first() else {
        return Err(Error::Refused(format!("the table {table} is not part of an aucd store")));
    };
    let cell = format!("{} AS cell", from.dialect().counter);
    let sources: Vec<_> =
        columns.iter().map(|it| if it.is_counter { cell.as_str() } else { &it.name }).collect();
    let targets: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
    let select = format!(
        "SELECT {} FROM {table} WHERE {key} > $1 AND {key} <= (
            SELECT max({key}) FROM (SELECT {key} FROM {table} WHERE {key} > $1 ORDER BY 1 LIMIT $2)
        ) ORDER BY {key}",
        sources.join(", ")
    );

    // A migration may have put rows there.
    to.write(&format!("DELETE FROM {table}"), params![]).await?;
    let mut after = -1_i64;
    while let rows @ [.., last] = &from.read(&select, params![after, ROWS_AT_A_TIME]).await?[..] {
        let cells =
            rows.iter().flat_map(|row| columns.iter().map(|column| value(from, row, column)));
        let values = cells.collect::<Result<_>>()?;
        after = last.get(key)?;
        to.insert_rows(table, &targets.join(", "), "", values).await?;
    }
    let last_id = "SELECT seq AS n FROM sqlite_sequence WHERE name = $1";
    if let last_id @ 1.. = scalar(&from.read(last_id, params![table]).await?)? {
        let sql = "SELECT setval(pg_get_serial_sequence($1, 'id'), $2)";
        to.write(sql, params![table, last_id]).await?;
    }
    Ok(())
}

fn value(from: &Tx, row: &Row, Column { name, type_name, is_counter }: &Column) -> Result<Value> {
    Ok(match type_name.as_str() {
        _ if *is_counter => from.counter(row)?.value.pack().into(),
        "bigint" => Value::Integer(row.get(name)?),
        "boolean" => Value::Boolean(row.get(name)?),
        "bytea" => Value::Blob(row.get(name)?),
        _ => Value::Text(row.get(name)?),
    })
}
