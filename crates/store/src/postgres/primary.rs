//! Finding the one server that can be written, and setting a session up on it.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, Once, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use deadpool::managed::{Manager, Metrics, RecycleError, RecycleResult};
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};
use tokio_postgres::config::SslMode;

use super::{
    connection::{Connection, SessionTag},
    identity::Timeline,
    libpq::{Options, Server},
};
use crate::{Error, Result, sql::scalar};

const FAILOVER_CHECK_INTERVAL: Duration = Duration::from_secs(5);

/// A commit waits for the disk, and for the disk of any synchronous standby. It is set even where
/// that is the default already, since a default can change under a running session. The time
/// limits free the rows of a replica that froze or was cut off.
///
/// Every statement here finds its rows by an index. The planner is held to that, since its
/// statistics lag behind an import and would have it scan a table that it takes for empty.
const SESSION_SETTINGS: &str = "
    SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit')
        WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false);
    SET idle_in_transaction_session_timeout = '10s';
    SET lock_timeout = '10s';
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET jit = off;
    SET client_min_messages = warning";

const IS_READ_ONLY: &str =
    "SELECT (current_setting('transaction_read_only') = 'on')::int::int8 AS n";

/// Ends the sessions whose latest statement bears one of the tags in `$1`.
const END_SESSIONS: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE usename = session_user AND left(query, length(($1)[1])) = ANY($1)";

pub(super) struct Link {
    pub(super) connection: Connection,
    timeline: Timeline,
}

pub(super) struct Primary {
    options: Options,
    /// The server to try first.
    preferred: AtomicUsize,
    /// The latest timeline that this process has seen on any server.
    newest: Mutex<Option<Timeline>>,
    abandoned: Mutex<Vec<SessionTag>>,
}

/// Stores which server to try first next time. It does so only when an attempt ends or is dropped,
/// so that attempts that run at the same time all go to one server.
struct PreferredOnDrop<'a> {
    of: &'a AtomicUsize,
    index: usize,
}

impl Drop for PreferredOnDrop<'_> {
    fn drop(&mut self) {
        self.of.store(self.index, Ordering::Relaxed);
    }
}

impl Primary {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            options: options.clone(),
            preferred: AtomicUsize::new(0),
            newest: Mutex::default(),
            abandoned: Mutex::default(),
        }
    }

    pub(super) async fn connect(&self) -> Result<Link> {
        let servers = &self.options.servers;
        let first = self.preferred.load(Ordering::Relaxed);
        let mut refusals = Vec::new();
        for (index, server) in servers.iter().enumerate().cycle().skip(first).take(servers.len()) {
            // If the caller gives up on a silent server, the next one starts with another.
            let mut outcome =
                PreferredOnDrop { of: &self.preferred, index: (index + 1) % servers.len() };
            let attempt = timeout(self.options.connect_timeout, self.connect_to(server)).await;
            match attempt.unwrap_or_else(|_| Err(Error::timeout("no answer"))) {
                Ok(link) => {
                    outcome.index = index;
                    return Ok(link);
                }
                Err(error) => refusals.push(format!("{}: {}", server.name, error.cause())),
            }
        }
        Err(Error::unavailable(refusals.join("; ")))
    }

    /// A primary that has lost its manager goes on taking connections, and only the other servers
    /// can tell that it has been replaced.
    pub(super) async fn watch_for_failover(self: Arc<Self>) {
        loop {
            let current = self.preferred.load(Ordering::Relaxed);
            let others =
                self.options.servers.iter().enumerate().filter(|(index, _)| *index != current);
            let visit =
                |(_, server)| timeout(self.options.connect_timeout, self.connect_to(server));
            join_all(others.map(visit)).await;
            sleep(FAILOVER_CHECK_INTERVAL).await;
        }
    }

    /// A backend that waits for a standby or a lock does not notice that its socket has closed.
    /// The connection that takes its place ends it, so that they cannot pile up.
    pub(super) fn abandon(&self, session: SessionTag) {
        lock(&self.abandoned).push(session);
    }

    /// A connection to the likeliest server that has sent no statement yet.
    pub(super) async fn connect_plainly(&self) -> Result<Connection> {
        let server = &self.options.servers[self.preferred.load(Ordering::Relaxed)];
        let opening = timeout(self.options.connect_timeout, self.open(server)).await;
        opening.unwrap_or_else(|_| Err(Error::timeout("no answer")))
    }

    async fn open(&self, server: &Server) -> Result<Connection> {
        let mut config = server.config();
        config.ssl_mode(if server.is_socket { SslMode::Disable } else { self.options.tls.mode });
        Connection::open(&config, self.options.tls.connector()?).await
    }

    async fn connect_to(&self, server: &Server) -> Result<Link> {
        let mut connection = self.open(server).await?;
        connection.script(SESSION_SETTINGS).await?;
        if scalar(&connection.query(IS_READ_ONLY, &[]).await?)? != 0 {
            return Err(Error::unavailable("it is a standby, or read-only"));
        }
        let timeline = Timeline::identify(&mut connection).await?;
        let mut link = Link { connection, timeline };
        self.check(&link)?;
        self.end_abandoned(&mut link.connection).await?;
        Ok(link)
    }

    /// An old primary that comes back, or never stopped, takes writes which the rest of its
    /// cluster never sees.
    pub(super) fn check(&self, Link { timeline, .. }: &Link) -> Result<()> {
        let mut newest = lock(&self.newest);
        if newest.as_ref().is_some_and(|newest| newest.supersedes(timeline)) {
            return Err(Error::unavailable(
                "it is an old primary, which another has replaced; if it is meant to serve, run \
                 `aucd advance-counters` and restart aucd",
            ));
        }
        *newest = Some(timeline.clone());
        Ok(())
    }

    async fn end_abandoned(&self, connection: &mut Connection) -> Result<()> {
        static REFUSED: Once = Once::new();

        let sessions = lock(&self.abandoned).clone();
        if sessions.is_empty() {
            return Ok(());
        }
        let tags: Vec<_> = sessions.iter().map(SessionTag::to_string).collect();
        match connection.query(END_SESSIONS, &[tags.into()]).await {
            Err(error) if connection.is_closed() => return Err(error),
            // Those sessions end by themselves once their wait is over, so service goes on.
            Err(error) => REFUSED.call_once(|| {
                tracing::warn!(%error, "cannot end abandoned sessions, so they may linger");
            }),
            Ok(_) => {}
        }
        lock(&self.abandoned).retain(|session| !sessions.contains(session));
        Ok(())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// How the pool gets its connections.
pub(super) struct Connector(pub(super) Arc<Primary>);

impl Manager for Connector {
    type Type = Link;
    type Error = Error;

    async fn create(&self) -> Result<Link> {
        // Boxed, to keep the future of every transaction small.
        Box::pin(self.0.connect()).await
    }

    async fn recycle(&self, link: &mut Link, _: &Metrics) -> RecycleResult<Error> {
        match link.connection.is_closed() {
            true => Err(RecycleError::message("the server has closed it")),
            false => Ok(self.0.check(link)?),
        }
    }
}
