//! Failure reports, resynchronisations and audit records: written once, listed, and aged out.

use aucd_aka::{Named, Rand};
use aucd_model::{
    AccessType, AuditRecord, Cursor, EventFilter, FailureCause, FailureReport, NodeName, Recorded,
    ResyncRecord, Time,
};

use self::table::Table;
use crate::{
    Result, Tx,
    sql::{Row, Value, params, scalar},
};

pub trait Event: Table + Send + Sync {}

impl<E: Table + Send + Sync> Event for E {}

#[expect(private_interfaces, reason = "no other crate can name this trait")]
mod table {
    use super::*;

    pub trait Table: Sized {
        const NAME: &str;
        const COLUMNS: &str;
        fn values(&self) -> Vec<Value>;
        fn from_row(row: &Row) -> Result<Self>;
    }

    impl Table for FailureReport {
        const NAME: &str = "failure_reports";
        const COLUMNS: &str = "imsi, cause, access_type, reattempt, node_address, rand";

        fn values(&self) -> Vec<Value> {
            params![
                self.imsi,
                self.cause.map(FailureCause::name),
                self.access_type.map(AccessType::name),
                self.reattempt,
                self.node_address.as_ref().map(NodeName::as_str),
                self.rand.as_ref().map(|rand| &rand.0[..]),
            ]
        }

        fn from_row(row: &Row) -> Result<Self> {
            Ok(Self {
                imsi: row.imsi()?,
                cause: row.optional_named("cause")?,
                access_type: row.optional_named("access_type")?,
                reattempt: row.get("reattempt")?,
                node_address: row.optional("node_address")?,
                rand: row.get::<Option<&[u8]>>("rand")?.map(Rand::try_from).transpose()?,
            })
        }
    }

    impl Table for ResyncRecord {
        const NAME: &str = "resyncs";
        const COLUMNS: &str = "imsi, node, outcome, sqn_before, sqn_after";

        fn values(&self) -> Vec<Value> {
            let node = self.node.as_ref().map(NodeName::as_str);
            params![self.imsi, node, self.outcome.name(), self.sqn_before, self.sqn_after]
        }

        fn from_row(row: &Row) -> Result<Self> {
            Ok(Self {
                imsi: row.imsi()?,
                node: row.optional("node")?,
                outcome: row.named("outcome")?,
                sqn_before: row.sqn("sqn_before")?,
                sqn_after: row.sqn("sqn_after")?,
            })
        }
    }

    impl Table for AuditRecord {
        const NAME: &str = "audit_records";
        const COLUMNS: &str = "imsi, action, detail";

        fn values(&self) -> Vec<Value> {
            params![self.imsi, &*self.action, &*self.detail]
        }

        fn from_row(row: &Row) -> Result<Self> {
            let imsi = row.get::<Option<i64>>("imsi")?.map(|_| row.imsi()).transpose()?;
            Ok(Self { imsi, action: row.get("action")?, detail: row.get("detail")? })
        }
    }
}

impl Tx {
    /// Returns the event's id, which is never used again.
    pub async fn record<E: Event>(&mut self, caller: &NodeName, event: &E) -> Result<i64> {
        self.record_at(Time::now(), caller, event).await
    }

    pub async fn record_at<E: Event>(
        &mut self,
        time: Time,
        caller: &NodeName,
        event: &E,
    ) -> Result<i64> {
        let mut values = params![time, caller.as_str()];
        values.extend(event.values());
        let marks: Vec<_> = (1..=values.len()).map(|i| format!("${i}")).collect();
        let (table, columns, marks) = (E::NAME, E::COLUMNS, marks.join(", "));
        let sql = format!(
            "INSERT INTO {table} (time, caller, {columns}) VALUES ({marks}) RETURNING id AS n"
        );
        scalar(&self.write(&sql, values).await?)
    }

    /// Lists events, newest first.
    pub async fn events<E: Event>(
        &mut self,
        filter: &EventFilter,
        limit: u32,
    ) -> Result<Vec<Recorded<E>>> {
        let end = (filter.end.map_or(i64::MAX, |end| end.0), 0);
        let (time, id) = filter.after.map_or(end, |after| end.min((after.time.0, after.id)));
        let mut values =
            params![filter.start.map_or(0, |start| start.0), time, id, i64::from(limit)];
        values.extend(filter.imsi.map(Value::from));
        let sql = format!(
            "SELECT id, time, caller, {} FROM {} WHERE time >= $1 AND (time, id) < ($2, $3) {}
            ORDER BY time DESC, id DESC LIMIT $4",
            E::COLUMNS,
            E::NAME,
            if filter.imsi.is_some() { "AND imsi = $5" } else { "" },
        );
        let recorded = |row: &Row| {
            let at = Cursor { time: Time(row.get("time")?), id: row.get("id")? };
            Ok(Recorded { at, caller: row.get("caller")?, event: E::from_row(row)? })
        };
        self.read(&sql, values).await?.iter().map(recorded).collect()
    }

    /// Deletes a bounded number of the events from before `oldest` or beyond the newest `most`.
    /// False when none was left to delete.
    pub async fn prune<E: Event>(&mut self, oldest: Time, most: u64) -> Result<bool> {
        let table = E::NAME;
        let doomed = format!(
            "SELECT id FROM (SELECT id FROM {table} WHERE time < $1 ORDER BY time LIMIT 1000) AS old
            UNION SELECT id FROM (
                SELECT id FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - $2 ORDER BY id LIMIT 1000
            ) AS excess"
        );
        let values = params![oldest, i64::try_from(most).unwrap_or(i64::MAX)];
        let sql = format!("DELETE FROM {table} WHERE id IN ({doomed}) RETURNING id");
        Ok(!self.write(&sql, values).await?.is_empty())
    }
}
