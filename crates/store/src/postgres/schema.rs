//! Creating and migrating the tables, in one transaction.

use super::{ADMINISTRATORS_LOCK, connection::Connection, restore_check};
use crate::{
    Error, OpenMode, Result,
    migrations::{self, Applied},
    sql::{params, scalar},
};

/// This is the table that sqlx's `Migrator` makes on Postgres.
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

/// Logical replication copies rows but not sequences, which would then give ids that are taken.
const RAISE_SEQUENCES: &str = "DO $$ DECLARE name text; sequence regclass; highest bigint; BEGIN
    FOREACH name IN ARRAY ARRAY['data_keys', 'profiles', 'plans', 'failure_reports', 'resyncs',
        'audit_records', 'imports', 'import_chunks']
    LOOP
        EXECUTE format('SELECT max(id) FROM %I', name) INTO highest;
        sequence := pg_get_serial_sequence(name, 'id');
        IF has_sequence_privilege(sequence, 'UPDATE') AND has_sequence_privilege(sequence, 'SELECT')
            AND highest > coalesce(pg_sequence_last_value(sequence), 0)
        THEN
            PERFORM setval(sequence, highest);
        END IF;
    END LOOP;
END $$";

const RECORD_MIGRATION: &str = "INSERT INTO _sqlx_migrations
    (version, description, success, checksum, execution_time) VALUES ($1, $2, true, $3, 0)";

pub(super) async fn prepare(connection: &mut Connection, mode: OpenMode) -> Result<()> {
    let syncs = "SELECT (current_setting('fsync') = 'on')::int::int8 AS n";
    if scalar(&connection.query(syncs, &[]).await?)? == 0 {
        tracing::warn!("Postgres runs with fsync off: after a power cut, SQNs can be issued twice");
    }
    let applied = applied_migrations(connection).await?;
    check_encoding(connection, &applied).await?;
    if applied.check(&migrations::postgres(), mode)? {
        // A migration stops the replicas of an older release, which only a daemon may decide.
        if mode != OpenMode::Daemon && scalar(&connection.query(OTHER_DAEMONS, &[]).await?)? > 0 {
            return Err(migrations::older_daemon());
        }
        // Postgres ends one side of a deadlock with an older replica, and it may be this one.
        let mut retries = 2;
        while let Err(error) = migrate(connection).await {
            if retries == 0 || connection.script("ROLLBACK").await.is_err() {
                return Err(error);
            }
            retries -= 1;
        }
    }
    if mode != OpenMode::Shared {
        connection.script(RAISE_SEQUENCES).await?;
    }
    Ok(())
}

/// A new store needs an encoding that can hold any name. One that exists already goes on serving.
async fn check_encoding(connection: &mut Connection, applied: &Applied) -> Result<()> {
    let rows = connection.query("SELECT current_setting('server_encoding') AS name", &[]).await?;
    let encoding = rows.first().map_or(Ok(""), |row| row.get("name"))?;
    // SQL_ASCII stores whatever octets it is given.
    if matches!(encoding, "UTF8" | "SQL_ASCII") {
        return Ok(());
    }
    let problem = format!("the database's encoding is {encoding}, which cannot hold every name");
    if applied.format().is_none() {
        return Err(Error::Refused(format!("{problem}; create it with ENCODING 'UTF8'")));
    }
    tracing::warn!("{problem}");
    Ok(())
}

pub(super) async fn applied_migrations(connection: &mut Connection) -> Result<Applied> {
    let ledgers = "SELECT count(*) AS n FROM pg_class
        WHERE relname = '_sqlx_migrations' AND pg_table_is_visible(oid)";
    if scalar(&connection.query(ledgers, &[]).await?)? == 0 {
        return Ok(Applied::default());
    }
    Applied::from_rows(&connection.query(migrations::SELECT_APPLIED, &[]).await?)
}

async fn migrate(connection: &mut Connection) -> Result<()> {
    // Another replica may be migrating, for as long as that takes.
    let begin = format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED;
        SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0;
        SET LOCAL enable_seqscan = on; SET LOCAL enable_hashjoin = on;
        SELECT pg_advisory_xact_lock({ADMINISTRATORS_LOCK})"
    );
    connection.script(&begin).await?;
    connection.script(CREATE_LEDGER).await?;
    let applied = applied_migrations(connection).await?;
    if applied.is_outdated(OpenMode::Daemon)? {
        applied.log_upgrade();
    }
    for migration in migrations::postgres().iter().filter(|it| Some(it.version) > applied.format())
    {
        connection.script(migration.sql.as_str()).await?;
        let record = params![migration.version, &*migration.description, &*migration.checksum];
        connection.query(RECORD_MIGRATION, &record).await?;
    }
    // A store that has never recorded where it serves is taken to serve here.
    let adopt =
        format!("UPDATE store_state SET home = {} WHERE home = ''; COMMIT", restore_check::HOME);
    connection.script(&adopt).await?;
    Ok(())
}
