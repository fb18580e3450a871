//! What the tables need of a database. Each of the two keeps to itself how it does that.

use async_trait::async_trait;
use aucd_aka::Imsi;

use crate::{
    Card, CardRequest, Counter, CounterValue, Notice, RestoreCheck, Result, StoredSubscriber,
    sql::{Row, Value},
    tables::LocationChange,
};

#[async_trait]
pub(crate) trait Database: Send + Sync {
    /// A transaction in which each subscriber that is read stays locked until the end.
    async fn begin(&self) -> Result<Box<dyn Session>>;

    /// A view of one moment, which locks no row.
    async fn snapshot(&self) -> Result<Box<dyn Session>>;

    /// Succeeds if a counter could be committed now. Other replicas can then see from which row of
    /// `data_keys` this one has its key.
    async fn probe(&self, wrapping: Option<i64>) -> Result<()>;

    async fn close(&self);

    /// See [`crate::Store::cache`].
    async fn cache(&self, budget: usize) -> Result<()>;

    /// See [`crate::Store::wipe_free_space`].
    async fn wipe_free_space(&self) -> Result<()>;

    /// See [`crate::Store::claim_callbacks`].
    fn sign_notices(&self);

    /// How many transactions can usefully run at once.
    fn concurrency(&self) -> usize;

    /// Whether this is the only process that can own the store.
    fn is_exclusive(&self) -> bool;
}

/// One transaction. After any error it is of no further use.
#[async_trait]
pub(crate) trait Session: Send + Sync {
    fn dialect(&self) -> Dialect;

    async fn read(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>>;

    async fn write(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Row>>;

    /// Waits until no other administrative transaction runs, on any replica.
    async fn exclude_administrators(&mut self) -> Result<()>;

    /// The hot read: see [`crate::Tx::cards`].
    async fn cards(&mut self, requests: &[CardRequest]) -> Result<(Vec<Card>, RestoreCheck)>;

    /// Those that exist among `imsis`, locked, in order of IMSI and each once, with locations.
    async fn subscribers(&mut self, imsis: &[Imsi]) -> Result<Vec<StoredSubscriber>>;

    /// At most one for each subscriber and kind in a transaction. They may not show until the
    /// commit.
    async fn change_locations(&mut self, changes: &[LocationChange<'_>]) -> Result<()>;

    /// False spares a batch of arrivals one statement.
    async fn may_have_withdrawals(&mut self) -> Result<bool>;

    async fn check_for_restore(&mut self) -> Result<RestoreCheck>;

    /// Forgives what has been lost, and returns the home to record in this transaction.
    async fn move_in(&mut self) -> Result<String>;

    /// The value of the counter whose row has this cell.
    fn counter_value(&self, cell: i64) -> Result<CounterValue>;

    /// The cell for a row that is about to be inserted, which may take over a retired counter.
    fn place_counter(&mut self, imsi: Imsi, value: CounterValue, retired: Option<&Counter>) -> i64;

    /// It takes effect at the commit.
    fn move_counter(&mut self, counter: Counter);

    /// When this succeeds, everything is on disk and the notices are on their way.
    async fn commit(self: Box<Self>, notices: Vec<Notice>) -> Result<()>;
}

/// The few words in which the two databases' SQL differs.
#[derive(Clone, Copy)]
pub(crate) struct Dialect {
    /// The column that holds a counter's cell.
    pub(crate) counter: &'static str,
    /// After a column: that it is one of the list in `$1`.
    pub(crate) among: &'static str,
    /// The list in `$1` as a table, with the column `value`.
    pub(crate) list: &'static str,
    /// After `ORDER BY imsi`: locks the rows. That one order is what keeps replicas from deadlock.
    pub(crate) locking: &'static str,
    /// The function that finds one text in another, counting from 1.
    pub(crate) position: &'static str,
    /// Appends the mark of a parameter, given its number.
    pub(crate) mark: fn(&mut String, usize),
}
