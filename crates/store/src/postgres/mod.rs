//! Postgres: any number of replicas, kept apart by row locks.

use std::time::Duration;

use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection, Executor, PgConnection, PgPool,
    pool::PoolConnection,
    postgres::{PgConnectOptions, PgListener, PgPoolOptions},
};
use tokio::{sync::broadcast, task::JoinHandle, time::timeout};

use crate::{
    Access, Counter, Error, Notice, Result, migrations,
    sql::{Row, Value, arguments, params},
};

/// While one batch waits for the disk, the next does its reading.
pub(crate) const CONCURRENCY: usize = 2;
const CONNECTIONS: u32 = 8;
const PATIENCE: Duration = Duration::from_secs(5);
const CHANNEL: &str = "aucd";
/// "aucd" in ASCII.
const ADMINISTRATORS_LOCK: i64 = 0x6175_6364;

/// Whatever the server's default, a commit waits for the disk and any synchronous standby. The
/// time limits free the rows of a replica that froze or was cut off.
///
/// Every statement here finds its rows by an index. The planner is held to that, since its
/// statistics lag behind an import and would have it scan a table that it takes for empty.
const SESSION_SETTINGS: &str = "
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') IN ('off', 'local');
    SET idle_in_transaction_session_timeout = '10s';
    SET lock_timeout = '10s';
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET jit = off;
    SET client_min_messages = warning";

pub(crate) struct Postgres {
    pool: PgPool,
    listener: Option<JoinHandle<()>>,
}

impl Postgres {
    pub(crate) async fn open(
        options: &PgConnectOptions,
        access: Access,
        notices: broadcast::Sender<Notice>,
    ) -> Result<Self> {
        let options = options.clone().application_name("aucd").disable_statement_logging();
        // A pool would retry in silence and hide the cause.
        let first = timeout(PATIENCE, options.connect()).await;
        let mut first = first.map_err(|_| Error::Unavailable("no answer".into()))??;
        prepare(&mut first, access).await?;
        first.close().await?;

        let pool = |connections| {
            PgPoolOptions::new()
                .max_connections(connections)
                .acquire_timeout(PATIENCE)
                .after_connect(|it, _| {
                    Box::pin(async { it.execute(SESSION_SETTINGS).await.map(drop) })
                })
                .connect_lazy_with(options.clone())
        };
        let listener = match access {
            Access::Owner => {
                let own = pool(2);
                Some(tokio::spawn(relay(listen(&own).await?, own, notices)))
            }
            Access::Beside => None,
        };
        Ok(Self { pool: pool(CONNECTIONS), listener })
    }

    pub(crate) async fn begin(&self) -> Result<Session> {
        // After waiting for a lock, this level reads the row as the other transaction left it.
        self.session("BEGIN ISOLATION LEVEL READ COMMITTED", false).await
    }

    pub(crate) async fn snapshot(&self) -> Result<Session> {
        self.session("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", true).await
    }

    pub(crate) async fn probe(&self) -> Result<()> {
        // A standby refuses this, and the connection to it is dropped.
        self.session("BEGIN READ WRITE", false).await?.commit(Vec::new(), &[]).await
    }

    pub(crate) async fn close(&self) {
        let _ = timeout(Duration::from_secs(1), self.pool.close()).await;
    }

    async fn session(&self, begin: &str, is_snapshot: bool) -> Result<Session> {
        let connection = Some(self.pool.acquire().await?);
        let mut session = Session { connection, is_sound: true, is_snapshot };
        session.run(begin, Vec::new()).await?;
        Ok(session)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.listener.iter().for_each(JoinHandle::abort);
    }
}

async fn prepare(connection: &mut PgConnection, access: Access) -> Result<()> {
    connection.execute("SET client_min_messages = warning").await?;
    let state =
        "SELECT to_regclass('_sqlx_migrations') IS NOT NULL, current_setting('fsync') = 'on'";
    let (is_ours, syncs): (bool, bool) = sqlx::query_as(state).fetch_one(&mut *connection).await?;
    if !syncs {
        tracing::warn!("Postgres runs with fsync off: after a power cut, SQNs can be issued twice");
    }
    let version = match is_ours {
        true => sqlx::query_scalar(migrations::VERSION_QUERY).fetch_one(&mut *connection).await?,
        false => None,
    };
    migrations::check_version(version, access == Access::Owner)?;
    if access == Access::Owner {
        migrations::migrator(migrations::POSTGRES).run_direct(None, connection, false).await?;
    }
    Ok(())
}

async fn listen(pool: &PgPool) -> sqlx::Result<PgListener> {
    let mut listener = PgListener::connect_with(pool).await?;
    listener.listen(CHANNEL).await?;
    Ok(listener)
}

/// Passes notifications on. Those sent while the connection is down are lost.
async fn relay(mut listener: PgListener, pool: PgPool, notices: broadcast::Sender<Notice>) {
    loop {
        let is_alive = match timeout(PATIENCE * 2, listener.try_recv()).await {
            Ok(Ok(Some(notification))) => {
                Notice::decode(notification.payload()).map(|notice| notices.send(notice));
                true
            }
            // Silence may be a server that vanished without closing the connection.
            Err(_) => matches!(timeout(PATIENCE, listener.execute("SELECT 1")).await, Ok(Ok(_))),
            Ok(_) => false,
        };
        if !is_alive {
            if let Ok(Ok(connection)) = timeout(PATIENCE, listen(&pool)).await {
                listener = connection;
                let _ = notices.send(Notice::Catalogue);
            } else {
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
        }
    }
}

pub(crate) struct Session {
    connection: Option<PoolConnection<sqlx::Postgres>>,
    /// False during a statement and after one that failed or was abandoned.
    is_sound: bool,
    pub(crate) is_snapshot: bool,
}

impl Session {
    pub(crate) async fn run(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        // A COMMIT after a failed statement would roll back and still report success.
        let connection = self.connection.as_mut().filter(|_| self.is_sound);
        let connection =
            connection.ok_or_else(|| Error::Unavailable("the transaction failed".into()))?;
        let arguments = arguments::<sqlx::Postgres, _>(values, |array| array)?;
        let query = sqlx::query_with(AssertSqlSafe(sql), arguments);
        self.is_sound = false;
        let rows = query.fetch_all(&mut **connection).await?;
        self.is_sound = true;
        Ok(rows.into_iter().map(Row::Postgres).collect())
    }

    pub(crate) async fn exclude_administrators(&mut self) -> Result<()> {
        self.run("SELECT pg_advisory_xact_lock($1)", params![ADMINISTRATORS_LOCK]).await.map(drop)
    }

    pub(crate) async fn commit(
        mut self,
        mut moved: Vec<Counter>,
        notices: &[Notice],
    ) -> Result<()> {
        if !moved.is_empty() {
            // A row is updated once, to the last value that it was given.
            moved.reverse();
            moved.sort_by_key(Counter::imsi);
            moved.dedup_by_key(|counter| counter.imsi);
            let array =
                |number: fn(&Counter) -> i64| Value::Integers(moved.iter().map(number).collect());
            let sql = "UPDATE subscribers SET counter = moved.counter
                FROM unnest($1, $2) AS moved (imsi, counter)
                WHERE subscribers.imsi = moved.imsi";
            let values = params![array(|it| it.imsi.to_key()), array(|it| it.sqn_he.get() as i64)];
            self.run(sql, values).await?;
        }
        if !notices.is_empty() {
            let lines: Vec<_> = notices.iter().map(Notice::encode).collect();
            let sql = "SELECT pg_notify($1, line) FROM unnest(string_to_array($2, E'\\n')) AS line";
            self.run(sql, params![CHANNEL, lines.join("\n")]).await?;
        }
        self.run("COMMIT", Vec::new()).await?;
        self.connection = None;
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let Some(mut connection) = self.connection.take() else { return };
        match tokio::runtime::Handle::try_current() {
            Ok(runtime) if self.is_sound => drop(runtime.spawn(async move {
                if !matches!(timeout(PATIENCE, connection.execute("ROLLBACK")).await, Ok(Ok(_))) {
                    drop(connection.detach());
                }
            })),
            // Closing the socket rolls back, and cannot wait for a server that has gone.
            _ => drop(connection.detach()),
        }
    }
}
