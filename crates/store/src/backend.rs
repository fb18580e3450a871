//! What the tables need of a database. Each of the two keeps to itself how it provides that.

use async_trait::async_trait;
use aucd_aka::Imsi;
use tokio::sync::broadcast;

use crate::{
    Card, CardRequest, Counter, CounterValue, DatabaseUrl, Error, Notice, OpenMode, ReceivedNotice,
    RestoreCheck, Result, StoredSubscriber, Tx,
    postgres::Postgres,
    sql::{Dialect, Row, Value},
    sqlite::Sqlite,
    tables::LocationChange,
};

pub(crate) enum Backend {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

impl Backend {
    pub(crate) async fn open(
        url: &DatabaseUrl,
        mode: OpenMode,
        notices: broadcast::Sender<ReceivedNotice>,
    ) -> Result<Self> {
        let opened = match url {
            DatabaseUrl::Sqlite(path) => Sqlite::open(path, mode, notices).await.map(Self::Sqlite),
            DatabaseUrl::Postgres(options) => {
                Postgres::open(options, mode, notices).await.map(Self::Postgres)
            }
        };
        opened.map_err(|error: Error| error.while_opening(url))
    }

    /// See [`crate::Store::begin`].
    pub(crate) async fn begin(&self) -> Result<Tx> {
        Ok(match self {
            Self::Sqlite(sqlite) => Tx::new(sqlite.begin().await?),
            Self::Postgres(postgres) => Tx::new(postgres.begin().await?),
        })
    }

    /// See [`crate::Store::administer`].
    pub(crate) async fn administer(&self) -> Result<Tx> {
        Ok(match self {
            Self::Sqlite(sqlite) => Tx::new(sqlite.administer().await?),
            Self::Postgres(postgres) => Tx::new(postgres.administer().await?),
        })
    }

    /// See [`crate::Store::snapshot`].
    pub(crate) async fn snapshot(&self) -> Result<Tx> {
        Ok(match self {
            Self::Sqlite(sqlite) => Tx::new(sqlite.snapshot().await?),
            Self::Postgres(postgres) => Tx::new(postgres.snapshot().await?),
        })
    }
}

/// One transaction of either database. After any error it is of no further use.
#[async_trait]
pub(crate) trait Transaction:
    Statements + Subscribers + Counters + RestoreDetection + Send + Sync
{
    /// When this succeeds, everything is on disk and the notices are on their way.
    async fn commit(self: Box<Self>, notices: Vec<Notice>) -> Result<()>;
}

/// Runs the SQL that both databases share.
#[async_trait]
pub(crate) trait Statements {
    fn dialect(&self) -> Dialect;

    async fn read(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>>;

    async fn write(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>>;
}

/// The reads and writes of every attach, which each database does in its own fastest way.
#[async_trait]
pub(crate) trait Subscribers {
    /// See [`crate::Tx::cards`].
    async fn cards(&mut self, requests: &[CardRequest]) -> Result<(Vec<Card>, RestoreCheck)>;

    /// Locks and reads those of `imsis` that exist, with their locations, in order of IMSI and
    /// each once.
    async fn subscribers(&mut self, imsis: &[Imsi]) -> Result<Vec<StoredSubscriber>>;

    /// A transaction may make one change for each subscriber and kind of location. The changes may
    /// not be visible until the commit.
    async fn change_locations(&mut self, changes: &[LocationChange<'_>]) -> Result<()>;

    /// The rows of these subscribers in the table `withdrawals`.
    async fn pending_cancellations(&mut self, imsis: &[Imsi]) -> Result<Vec<Row>>;
}

/// Keeps SQN_HE. A subscriber's row holds a *cell* for its counter: on Postgres that is the value
/// itself, and on SQLite it is an index into the array of counters.
pub(crate) trait Counters {
    fn counter_value(&self, cell: i64) -> Result<CounterValue>;

    /// The cell for a row that is about to be inserted, which may take over a retired counter.
    fn allocate_counter(
        &mut self,
        imsi: Imsi,
        value: CounterValue,
        retired: Option<&Counter>,
    ) -> i64;

    /// The new value takes effect at the commit.
    fn update_counter(&mut self, counter: Counter);
}

/// Tells whether the store has gone back in time, as after a restore from a backup.
#[async_trait]
pub(crate) trait RestoreDetection {
    async fn check_for_restore(&mut self) -> Result<RestoreCheck>;

    /// Clears the evidence of a restore, so that later checks find none.
    async fn clear_restore(&mut self) -> Result<()>;
}

/// Where a connection stands. One that is found in any state but `Clean` at the start of a
/// transaction was left by a user that failed or was cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ConnectionState {
    /// No transaction is open.
    Clean,
    /// A transaction is open, and each of its statements has succeeded.
    InTransaction,
    /// A statement was sent, and has not been seen to succeed. If it was a commit, it may have
    /// taken effect.
    OutcomeUnknown,
}
