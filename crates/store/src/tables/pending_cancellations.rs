//! Cancellations that wait for their node, so that a barred phone does not stay attached
//! because its node was not connected at the time.
//!
//! They are the rows of the table `withdrawals`.

use aucd_aka::{Imsi, Named};
use aucd_model::{CancelReason, Cancellation, Contact, Location, LocationKind, NodeName, Time};

use crate::{
    Notice, Result, Tx,
    sql::{Dialect, MultiRow, Row, overwriting, params, scalar},
};

const COLUMNS: &str = "imsi, kind, node, contact, time";

/// Selects the pending cancellations of the subscribers that are listed in `$1`.
pub(crate) fn select_pending_cancellations(dialect: Dialect) -> String {
    format!("SELECT {COLUMNS} FROM withdrawals WHERE imsi {}", dialect.among)
}

impl Tx {
    /// Tells the node, on whichever replica it is connected. If the subscription is withdrawn, the
    /// cancellation is also stored until the node has it.
    pub fn cancel(&mut self, cancellation: Cancellation) {
        if cancellation.reason() == CancelReason::Withdrawn {
            self.cancellations.push(cancellation.clone());
        }
        self.announce(Notice::Cancellation(cancellation));
    }

    /// Those of `nodes` that have any pending cancellation.
    pub async fn nodes_with_pending_cancellations(
        &mut self,
        nodes: &[NodeName],
    ) -> Result<Vec<NodeName>> {
        let sql = format!(
            "SELECT value FROM {} WHERE EXISTS (SELECT 1 FROM withdrawals WHERE node = value)",
            self.dialect().list
        );
        let names: Vec<_> = nodes.iter().map(NodeName::to_string).collect();
        self.read(&sql, params![names]).await?.iter().map(|row| row.parsed("value")).collect()
    }

    /// The node's pending cancellations, oldest first.
    pub async fn pending_cancellations(
        &mut self,
        node: &NodeName,
        limit: usize,
    ) -> Result<Vec<Cancellation>> {
        let sql =
            format!("SELECT {COLUMNS} FROM withdrawals WHERE node = $1 ORDER BY time LIMIT $2");
        self.read(&sql, params![node.as_str(), limit as i64])
            .await?
            .iter()
            .map(cancellation)
            .collect()
    }

    /// The cancellations from before `time` that wait for any node of this kind, oldest first.
    pub async fn pending_cancellations_of_kind(
        &mut self,
        kind: LocationKind,
        time: Time,
        skipped: usize,
        limit: usize,
    ) -> Result<Vec<Cancellation>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM withdrawals WHERE kind = $1 AND time < $2 \
             ORDER BY time LIMIT $3 OFFSET $4"
        );
        self.read(&sql, params![kind.name(), time, limit as i64, skipped as i64])
            .await?
            .iter()
            .map(cancellation)
            .collect()
    }

    /// A later cancellation of the same subscriber from the same node stays.
    pub async fn delete_pending_cancellations(&mut self, delivered: &[Cancellation]) -> Result<()> {
        let values = delivered
            .iter()
            .flat_map(|it| params![it.imsi, it.kind.name(), it.node.as_str(), it.time]);
        let head =
            "DELETE FROM withdrawals WHERE (imsi, kind, node, time) IN (SELECT * FROM (VALUES";
        self.write_rows(MultiRow { head, width: 4, tail: ") AS delivered)" }, values.collect())
            .await
    }

    /// Deletes up to 1,000 cancellations that are from before `oldest` or beyond the newest
    /// `most`, and returns how many.
    pub async fn prune_pending_cancellations(&mut self, oldest: Time, most: u64) -> Result<usize> {
        let sql = "SELECT time AS n FROM withdrawals ORDER BY time DESC LIMIT 1 OFFSET $1";
        let newest_excess = scalar(&self.read(sql, params![most as i64]).await?)?;
        let sql =
            format!("SELECT {COLUMNS} FROM withdrawals WHERE time <= $1 ORDER BY time LIMIT 1000");
        let rows = self.read(&sql, params![newest_excess.max(oldest.0)]).await?;
        let expired = rows.iter().map(cancellation).collect::<Result<Vec<_>>>()?;
        self.delete_pending_cancellations(&expired).await.map(|()| expired.len())
    }

    /// A node that registers a subscriber again must not get an earlier cancellation afterwards.
    pub(super) async fn drop_outdated_cancellations(
        &mut self,
        registrations: &[(Imsi, LocationKind, &Location)],
    ) -> Result<()> {
        if registrations.is_empty() {
            return Ok(());
        }
        let imsis: Vec<_> = registrations.iter().map(|(imsi, ..)| *imsi).collect();
        let rows = self.backend.pending_cancellations(&imsis).await?;
        let mut outdated = rows.iter().map(cancellation).collect::<Result<Vec<_>>>()?;
        outdated.retain(|old| {
            registrations.iter().any(|&(imsi, kind, new)| {
                (imsi, kind) == (old.imsi, old.kind)
                    && new.is_at(kind, &old.node, old.contact.as_ref())
            })
        });
        self.delete_pending_cancellations(&outdated).await
    }

    pub(crate) async fn write_cancellations(&mut self) -> Result<()> {
        if self.cancellations.is_empty() {
            return Ok(());
        }
        let mut values = Vec::new();
        for Cancellation { imsi, kind, node, contact, time, .. } in
            std::mem::take(&mut self.cancellations)
        {
            let contact = contact.as_ref().map(Contact::as_str);
            values.extend(params![imsi, kind.name(), node.as_str(), contact, time]);
        }
        let tail = overwriting("imsi, kind, node", "contact, time");
        self.insert_rows("withdrawals", COLUMNS, &tail, values).await
    }
}

fn cancellation(row: &Row) -> Result<Cancellation> {
    Ok(Cancellation {
        imsi: row.imsi()?,
        kind: row.named("kind")?,
        node: row.parsed("node")?,
        contact: row.optional("contact")?,
        successor: None,
        time: Time(row.get("time")?),
    })
}
