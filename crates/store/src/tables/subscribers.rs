use aucd_aka::{Algorithm, Imsi, Sqn};
use aucd_model::{
    Apn, Details, FixedAddress, Iccid, Imei, Locations, Msisdn, SubscriberFilter, SubscriberName,
};

use crate::{
    Card, Counter, PlanId, ProfileId, Result, Sealed, Tx,
    sql::{Row, Value, params},
    tx::overwriting,
};

/// All but the IMSI and the counter.
const COLUMNS: &str = "algorithm, sealed, profile, plan, amf, barred, cs_allowed, ps_allowed, \
    msisdn, apns, addresses, name, folded_name, iccid, imei, flag_time";

/// Everything about a subscriber but its counter, which no edit can touch, and its locations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubscriberRow {
    pub imsi: Imsi,
    pub algorithm: Algorithm,
    pub sealed: Sealed,
    pub profile: ProfileId,
    pub plan: PlanId,
    pub details: Details,
}

impl SubscriberRow {
    /// The IMSI, the counter's cell, and then [`COLUMNS`].
    fn values(&self, cell: i64) -> Vec<Value> {
        let details = &self.details;
        let name = details.name.as_ref().map(SubscriberName::as_str);
        params![
            self.imsi,
            cell,
            self.algorithm as u8,
            self.sealed.as_bytes(),
            self.profile.0,
            self.plan.0,
            &details.amf.0[..],
            details.barred,
            details.cs_allowed,
            details.ps_allowed,
            details.msisdn.as_ref().map(Msisdn::as_str),
            joined(&details.apns),
            joined(&details.addresses),
            name,
            name.map(str::to_lowercase),
            details.iccid.as_ref().map(Iccid::as_str),
            details.imei.as_ref().map(Imei::as_str),
            details.flag_time,
        ]
    }
}

fn joined(items: &[impl ToString]) -> Option<String> {
    let texts: Vec<_> = items.iter().map(ToString::to_string).collect();
    (!texts.is_empty()).then(|| texts.join(","))
}

/// A subscriber that a transaction has read, and may change and write back.
#[derive(Clone, Debug)]
pub struct Stored {
    pub row: SubscriberRow,
    pub locations: Locations,
    pub counter: Counter,
    row_as_read: SubscriberRow,
    pub(super) locations_as_read: Locations,
}

impl Stored {
    pub fn row_as_read(&self) -> &SubscriberRow {
        &self.row_as_read
    }
}

impl Tx {
    /// Those that exist among `imsis`, locked, in order of IMSI and each once.
    pub async fn subscribers(&mut self, imsis: &[Imsi]) -> Result<Vec<Stored>> {
        let condition = format!("imsi {} ORDER BY imsi", self.dialect().among);
        self.select_subscribers(&condition, params![imsis]).await
    }

    pub async fn subscriber(&mut self, imsi: Imsi) -> Result<Option<Stored>> {
        Ok(self.subscribers(&[imsi]).await?.pop())
    }

    /// Locked, in order of IMSI.
    pub async fn list_subscribers(
        &mut self,
        filter: &SubscriberFilter,
        limit: u32,
    ) -> Result<Vec<Stored>> {
        let from = filter.keys.start.max(filter.after.map_or(0, |imsi| imsi.to_key() + 1));
        let flagged = if filter.flagged_only { "AND flag_time IS NOT NULL" } else { "" };
        let condition = format!("imsi >= $1 AND imsi < $2 {flagged} ORDER BY imsi LIMIT $3");
        self.select_subscribers(&condition, params![from, filter.keys.end, i64::from(limit)]).await
    }

    pub async fn count_flagged(&mut self) -> Result<i64> {
        let sql = "SELECT count(*) AS n FROM subscribers WHERE flag_time IS NOT NULL";
        Self::scalar(&self.read(sql, params![]).await?)
    }

    /// The IMSIs must be new and all different. A counter starts at the SQN given or, if that is
    /// higher, where a deleted subscriber with its IMSI had got to.
    pub async fn insert_subscribers(&mut self, new: &[(SubscriberRow, Sqn)]) -> Result<()> {
        let starts: Vec<_> = new.iter().map(|(row, sqn_he)| (row.imsi, *sqn_he)).collect();
        let cells = self.revive_counters(&starts).await?;
        let mut values = Vec::with_capacity(new.len() * (2 + COLUMNS.split(',').count()));
        for ((row, _), cell) in new.iter().zip(cells) {
            values.extend(row.values(cell));
            self.census.count(row, 1);
        }
        self.put_subscribers("", values).await
    }

    /// Writes what has changed in subscribers that this transaction read, each at most once.
    pub async fn update_subscribers(&mut self, subscribers: &[Stored]) -> Result<()> {
        let mut values = Vec::new();
        for stored in subscribers.iter().filter(|stored| stored.row != stored.row_as_read) {
            values.extend(stored.row.values(stored.counter.cell));
            self.census.count(&stored.row_as_read, -1);
            self.census.count(&stored.row, 1);
        }
        if !values.is_empty() {
            self.put_subscribers(&overwriting("imsi", COLUMNS), values).await?;
        }
        self.update_locations(subscribers).await
    }

    /// Removes all but the counters.
    pub async fn delete_subscribers(&mut self, doomed: &[Stored]) -> Result<()> {
        let imsis: Vec<_> = doomed.iter().map(|stored| stored.row.imsi).collect();
        self.retire_counters(&imsis).await?;
        for table in ["subscribers", "locations", "notes"] {
            let sql = format!("DELETE FROM {table} WHERE imsi {}", self.dialect().among);
            self.write(&sql, params![&imsis[..]]).await?;
        }
        for stored in doomed {
            self.census.count(&stored.row_as_read, -1);
        }
        Ok(())
    }

    async fn put_subscribers(&mut self, tail: &str, values: Vec<Value>) -> Result<()> {
        let columns = format!("imsi, {}, {COLUMNS}", self.dialect().counter);
        self.insert_rows("subscribers", &columns, tail, values).await
    }

    async fn select_subscribers(
        &mut self,
        condition: &str,
        values: Vec<Value>,
    ) -> Result<Vec<Stored>> {
        let dialect = self.dialect();
        let sql = format!(
            "SELECT imsi, {} AS cell, {COLUMNS} FROM subscribers WHERE {condition} {}",
            dialect.counter, dialect.locking
        );
        let rows = self.read(&sql, values).await?;
        let mut subscribers =
            rows.iter().map(|row| self.stored(row)).collect::<Result<Vec<_>>>()?;
        self.read_locations(&mut subscribers).await?;
        Ok(subscribers)
    }

    fn stored(&self, row: &Row) -> Result<Stored> {
        let Card { counter, algorithm, profile, barred, amf, sealed } =
            Card::from_row(row, self.counter(row)?)?;
        let list = |column| {
            row.get::<Option<&str>>(column).map(|it| it.unwrap_or("").split_terminator(','))
        };
        let details = Details {
            amf,
            barred,
            cs_allowed: row.get("cs_allowed")?,
            ps_allowed: row.get("ps_allowed")?,
            msisdn: row.optional("msisdn")?,
            apns: Apn::parse_list(list("apns")?)?,
            addresses: FixedAddress::parse_list(list("addresses")?)?,
            name: row.optional("name")?,
            iccid: row.optional("iccid")?,
            imei: row.optional("imei")?,
            flag_time: row.time("flag_time")?,
        };
        let plan = PlanId(row.get("plan")?);
        let row = SubscriberRow { imsi: counter.imsi, algorithm, sealed, profile, plan, details };
        Ok(Stored {
            row_as_read: row.clone(),
            row,
            counter,
            locations: Locations::new(),
            locations_as_read: Locations::new(),
        })
    }
}
