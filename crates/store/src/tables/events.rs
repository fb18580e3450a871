//! Failure reports, resynchronisations and audit records: written once, listed, and aged out.

use aucd_aka::{Imsi, Rand, ResyncOutcome, Sqn, named_enum};

use self::table::Table;
use crate::{
    NodeName, Result, Time, Tx,
    sql::{Row, Value, params},
};

named_enum! {
    /// TS 33.102 6.3.6, item 2.
    pub enum FailureCause {
        WrongUserResponse = (1, "wrong-user-response"),
        WrongNetworkSignature = (2, "wrong-network-signature"),
    }
}

named_enum! {
    /// TS 33.102 6.3.6, item 3: the list of TS 29.002, each number raised by one.
    pub enum AccessType {
        Call = (1, "call"),
        EmergencyCall = (2, "emergency-call"),
        LocationUpdating = (3, "location-updating"),
        SupplementaryService = (4, "supplementary-service"),
        ShortMessage = (5, "short-message"),
        GprsAttach = (6, "gprs-attach"),
        RoutingAreaUpdating = (7, "routing-area-updating"),
        ServiceRequest = (8, "service-request"),
        PdpContextActivation = (9, "pdp-context-activation"),
        PdpContextDeactivation = (10, "pdp-context-deactivation"),
        GprsDetach = (11, "gprs-detach"),
    }
}

/// The six items of TS 33.102 6.3.6. `None` is unknown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FailureReport {
    pub imsi: Imsi,
    pub cause: Option<FailureCause>,
    pub access_type: Option<AccessType>,
    pub reattempt: Option<bool>,
    pub node_address: Option<NodeName>,
    pub rand: Option<Rand>,
}

/// One run of TS 33.102 6.3.5.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ResyncRecord {
    pub imsi: Imsi,
    pub node: Option<NodeName>,
    pub outcome: ResyncOutcome,
    pub sqn_before: Sqn,
    /// After step 5, before the new vectors.
    pub sqn_after: Sqn,
}

/// An administrative change. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuditRecord {
    pub imsi: Option<Imsi>,
    pub action: String,
    pub detail: String,
}

#[derive(Clone, Debug)]
pub struct Recorded<E> {
    pub at: Cursor,
    pub caller: String,
    pub event: E,
}

/// An event's place in a listing.
#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    pub time: Time,
    pub id: i64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct EventFilter {
    pub imsi: Option<Imsi>,
    /// Inclusive.
    pub start: Option<Time>,
    /// Exclusive.
    pub end: Option<Time>,
    /// The last event of the page before.
    pub after: Option<Cursor>,
}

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
                cause: row.optional("cause")?,
                access_type: row.optional("access_type")?,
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
                outcome: row.parsed("outcome")?,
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
        Self::scalar(&self.write(&sql, values).await?)
    }

    /// Newest first.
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
