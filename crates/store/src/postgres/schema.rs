//! Creating and migrating the tables, in one transaction.

use super::{ADMINISTRATORS_LOCK, connection::Connection, lineage};
use crate::{OpenMode, Result, Tx, migrations};

const CREATE_LEDGER: &str = "CREATE TABLE IF NOT EXISTS _sqlx_migrations (
    version BIGINT PRIMARY KEY,
    description TEXT NOT NULL,
    installed_on TIMESTAMPTZ NOT NULL DEFAULT now(),
    success BOOLEAN NOT NULL,
    checksum BYTEA NOT NULL,
    execution_time BIGINT NOT NULL
)";
const OTHER_DAEMONS: &str = "SELECT count(*) AS n FROM pg_stat_activity
    WHERE datname = current_database() AND application_name = 'aucd' AND pid <> pg_backend_pid()";

pub(super) async fn prepare(connection: &mut Connection, mode: OpenMode) -> Result<()> {
    let syncs = "SELECT (current_setting('fsync') = 'on')::int::int8 AS n";
    if Tx::scalar(&connection.query(syncs, &[]).await?)? == 0 {
        tracing::warn!("Postgres runs with fsync off: after a power cut, SQNs can be issued twice");
    }
    let found = format(connection).await?;
    if migrations::is_needed(found, mode)? {
        // A migration stops the replicas of an older release, which only a daemon may decide.
        if mode != OpenMode::Daemon && Tx::scalar(&connection.query(OTHER_DAEMONS, &[]).await?)? > 0
        {
            return Err(migrations::older_daemon());
        }
        // Postgres ends one side of a deadlock with an older replica, and it may be this one.
        let mut retries = 2;
        while let Err(error) = migrate(connection).await {
            if retries == 0 || connection.client.batch_execute("ROLLBACK").await.is_err() {
                return Err(error);
            }
            retries -= 1;
        }
    }
    Ok(())
}

/// `None` for a database with no store.
async fn format(connection: &mut Connection) -> Result<Option<i64>> {
    let ledgers = "SELECT count(*) AS n FROM pg_class
        WHERE relname = '_sqlx_migrations' AND pg_table_is_visible(oid)";
    if Tx::scalar(&connection.query(ledgers, &[]).await?)? == 0 {
        return Ok(None);
    }
    let version = Tx::scalar(&connection.query(migrations::VERSION_QUERY, &[]).await?)?;
    Ok(Some(version).filter(|version| *version > 0))
}

async fn migrate(connection: &mut Connection) -> Result<()> {
    // Another replica may be migrating, for as long as that takes.
    let begin = format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED;
        SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0;
        SET LOCAL enable_seqscan = on; SET LOCAL enable_hashjoin = on;
        SELECT pg_advisory_xact_lock({ADMINISTRATORS_LOCK})"
    );
    connection.client.batch_execute(&begin).await?;
    connection.client.batch_execute(CREATE_LEDGER).await?;
    let found = format(connection).await?;
    migrations::announce(found);
    for migration in migrations::due(migrations::POSTGRES, found) {
        connection.client.batch_execute(migration.sql).await?;
        connection.query(migrations::RECORD, &migration.record).await?;
    }
    // Where the store has never recorded its home, this is it.
    let adopt = format!("UPDATE store_state SET home = {} WHERE home = ''; COMMIT", lineage::HOME);
    Ok(connection.client.batch_execute(&adopt).await?)
}
