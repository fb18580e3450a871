//! One connection to Postgres, and the statements that it has prepared.

use std::{collections::HashMap, error::Error, fmt, future::poll_fn};

use bytes::BytesMut;
use tokio::{sync::mpsc, task::JoinHandle};
use tokio_postgres::{
    AsyncMessage, Client, Config, SimpleQueryMessage, Statement,
    types::{IsNull, ToSql, Type, to_sql_checked},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{
    Result,
    sql::{Cells, Row, Value, out_of_range},
};

/// A random comment with which every statement of one connection starts.
///
/// It shows in `pg_stat_activity`, where it proves that a session last worked for that connection.
/// A process id proves nothing, since a pooler hands a session on to its next client.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct SessionTag(u64);

impl fmt::Display for SessionTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "/* aucd {:016x} */", self.0)
    }
}

/// Dropping it closes the socket at once, which rolls back and waits for no server.
pub(super) struct Connection {
    client: Client,
    pub(super) tag: SessionTag,
    /// The payloads of `NOTIFY`, for a connection that listens.
    pub(super) notifications: mpsc::UnboundedReceiver<String>,
    /// Every statement's text is fixed in this crate, so their number is bounded.
    statements: HashMap<String, Statement>,
    driver: JoinHandle<()>,
}

impl Connection {
    pub(super) async fn open(config: &Config, tls: MakeRustlsConnect) -> Result<Self> {
        let (client, mut socket) = config.connect(tls).await?;
        let (sender, notifications) = mpsc::unbounded_channel();
        let driver = tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|context| socket.poll_message(context)).await {
                if let AsyncMessage::Notification(notification) = message {
                    let _ = sender.send(notification.payload().to_owned());
                }
            }
        });
        let tag = SessionTag(rand::random());
        Ok(Self { client, tag, notifications, statements: HashMap::new(), driver })
    }

    pub(super) fn is_closed(&self) -> bool {
        self.client.is_closed()
    }

    /// Runs statements that have no parameters, without preparing them.
    pub(super) async fn script(
        &self,
        sql: &str,
    ) -> Result<Vec<SimpleQueryMessage>, tokio_postgres::Error> {
        self.client.simple_query(&format!("{} {sql}", self.tag)).await
    }

    pub(super) async fn prepare(&mut self, sql: &str, values: &[Value]) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let types: Vec<_> = values.iter().map(|value| typed(value).1).collect();
        let statement = self.client.prepare_typed(&format!("{} {sql}", self.tag), &types).await?;
        self.statements.insert(sql.into(), statement.clone());
        Ok(statement)
    }

    /// The statement is sent when this is first polled, so several can share one round trip.
    pub(super) async fn execute(
        &self,
        statement: &Statement,
        values: &[Value],
    ) -> Result<Vec<Row>> {
        let parameters: Vec<_> = values.iter().map(|value| value as _).collect();
        let rows = self.client.query(statement, &parameters).await?;
        Ok(rows.into_iter().map(Row::new).collect())
    }

    pub(super) async fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Row>> {
        let statement = self.prepare(sql, values).await?;
        self.execute(&statement, values).await
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

fn typed(value: &Value) -> (&(dyn ToSql + Sync), Type) {
    match value {
        Value::Integer(it) => (it, Type::INT8),
        Value::Boolean(it) => (it, Type::BOOL),
        Value::Text(it) => (it, Type::TEXT),
        Value::Blob(it) => (it, Type::BYTEA),
        Value::Integers(it) => (it, Type::INT8_ARRAY),
        Value::Texts(it) => (it, Type::TEXT_ARRAY),
    }
}

/// The driver logs its parameters, and a [`Value`] shows nothing of itself.
impl ToSql for Value {
    fn to_sql(
        &self,
        as_type: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn Error + Send + Sync>> {
        typed(self).0.to_sql_checked(as_type, out)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl Cells for tokio_postgres::Row {
    fn integer(&self, column: &str) -> Result<Option<i64>> {
        self.try_get(column).map_err(|_| out_of_range(column))
    }

    fn boolean(&self, column: &str) -> Result<Option<bool>> {
        self.try_get(column).map_err(|_| out_of_range(column))
    }

    fn text(&self, column: &str) -> Result<Option<&str>> {
        self.try_get(column).map_err(|_| out_of_range(column))
    }

    fn blob(&self, column: &str) -> Result<Option<&[u8]>> {
        self.try_get(column).map_err(|_| out_of_range(column))
    }
}
