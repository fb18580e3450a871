//! Cancellations that wait for their node, so that a barred phone does not stay attached
//! because its node missed the moment.

use aucd_aka::{Imsi, Named};
use aucd_model::{CancelReason, Cancellation, Contact, Location, LocationKind, NodeName, Time};

use crate::{
    Notice, Result, Tx,
    sql::{Row, params},
    tx::overwriting,
};

const COLUMNS: &str = "imsi, kind, node, contact, time";

impl Tx {
    /// Tells the node, on whichever replica it is. A withdrawal is also stored.
    pub fn cancel(&mut self, cancellation: Cancellation) {
        if cancellation.reason() == CancelReason::Withdrawn {
            self.withdrawals.push(cancellation.clone());
        }
        self.announce(Notice::Cancellation(cancellation));
    }

    /// Those of `nodes` for which any withdrawal waits.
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

    /// Oldest first.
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
            .map(withdrawal)
            .collect()
    }

    /// Those for any node of this kind from before `time`, oldest first.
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
            .map(withdrawal)
            .collect()
    }

    /// A later withdrawal of the same subscriber from the same node stays.
    pub async fn delete_pending_cancellations(&mut self, delivered: &[Cancellation]) -> Result<()> {
        let values = delivered
            .iter()
            .flat_map(|it| params![it.imsi, it.kind.name(), it.node.as_str(), it.time]);
        let head =
            "DELETE FROM withdrawals WHERE (imsi, kind, node, time) IN (SELECT * FROM (VALUES";
        self.write_rows(head, 4, ") AS delivered)", values.collect()).await
    }

    /// Deletes a bounded number of those from before `oldest` or beyond the newest `most`, and
    /// says how many.
    pub async fn prune_pending_cancellations(&mut self, oldest: Time, most: u64) -> Result<usize> {
        let sql = "SELECT time AS n FROM withdrawals ORDER BY time DESC LIMIT 1 OFFSET $1";
        let newest_excess = Self::scalar(&self.read(sql, params![most as i64]).await?)?;
        let sql =
            format!("SELECT {COLUMNS} FROM withdrawals WHERE time <= $1 ORDER BY time LIMIT 1000");
        let rows = self.read(&sql, params![newest_excess.max(oldest.0)]).await?;
        let doomed = rows.iter().map(withdrawal).collect::<Result<Vec<_>>>()?;
        self.delete_pending_cancellations(&doomed).await.map(|()| doomed.len())
    }

    /// A node that registers a subscriber again must not get its earlier withdrawal afterwards.
    pub(super) async fn forget_withdrawals(
        &mut self,
        arrivals: &[(Imsi, LocationKind, &Location)],
    ) -> Result<()> {
        if arrivals.is_empty() || !self.session.may_have_withdrawals().await? {
            return Ok(());
        }
        let imsis: Vec<_> = arrivals.iter().map(|(imsi, ..)| *imsi).collect();
        let sql = format!("SELECT {COLUMNS} FROM withdrawals WHERE imsi {}", self.dialect().among);
        let rows = self.read(&sql, params![&imsis[..]]).await?;
        let mut outdated = rows.iter().map(withdrawal).collect::<Result<Vec<_>>>()?;
        outdated.retain(|old| {
            arrivals.iter().any(|&(imsi, kind, new)| {
                (imsi, kind) == (old.imsi, old.kind)
                    && new.is_at(kind, &old.node, old.contact.as_ref())
            })
        });
        self.delete_pending_cancellations(&outdated).await
    }

    pub(crate) async fn write_withdrawals(&mut self) -> Result<()> {
        if self.withdrawals.is_empty() {
            return Ok(());
        }
        let mut values = Vec::new();
        for Cancellation { imsi, kind, node, contact, time, .. } in
            std::mem::take(&mut self.withdrawals)
        {
            let contact = contact.as_ref().map(Contact::as_str);
            values.extend(params![imsi, kind.name(), node.as_str(), contact, time]);
        }
        let tail = overwriting("imsi, kind, node", "contact, time");
        self.insert_rows("withdrawals", COLUMNS, &tail, values).await
    }
}

fn withdrawal(row: &Row) -> Result<Cancellation> {
    Ok(Cancellation {
        imsi: row.imsi()?,
        kind: row.named("kind")?,
        node: row.parsed("node")?,
        contact: row.optional("contact")?,
        successor: None,
        time: Time(row.get("time")?),
    })
}
