use aucd_aka::{Algorithm, Imsi, Sqn};
use aucd_model::{
    Apn, Details, Iccid, Imei, Locations, Msisdn, StaticAddress, SubscriberFilter, SubscriberName,
};

use crate::{
    Card, Ciphertext, Counter, PlanId, ProfileId, Result, Tx,
    sql::overwriting,
    sql::{Row, Value, params, scalar},
};

/// The columns that are read, apart from the IMSI and the counter. Those of a [`Card`] come first.
pub(crate) const COLUMNS: &str = "algorithm, profile, barred, amf, sealed, plan, cs_allowed, \
    ps_allowed, msisdn, imei, iccid, apns, addresses, name, flag_time";

/// Everything about a subscriber but its counter, which no edit can touch, and its locations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubscriberRow {
    pub imsi: Imsi,
    pub algorithm: Algorithm,
    pub ciphertext: Ciphertext,
    pub profile: ProfileId,
    pub plan: PlanId,
    pub details: Details,
}

impl SubscriberRow {
    /// The row's values: the IMSI, the counter's cell, [`COLUMNS`] and the name in lower case.
    fn values(&self, cell: i64) -> Vec<Value> {
        let details = &self.details;
        let name = details.name.as_ref().map(SubscriberName::as_str);
        params![
            self.imsi,
            cell,
            self.algorithm as u8,
            self.profile.0,
            details.barred,
            &details.amf.0[..],
            self.ciphertext.as_bytes(),
            self.plan.0,
            details.cs_allowed,
            details.ps_allowed,
            details.msisdn.as_ref().map(Msisdn::as_str),
            details.imei.as_ref().map(Imei::as_str),
            details.iccid.as_ref().map(Iccid::as_str),
            joined(&details.apns),
            joined(&details.addresses),
            name,
            details.flag_time,
            name.map(str::to_lowercase),
        ]
    }
}

pub struct NewSubscriber {
    pub row: SubscriberRow,
    /// The counter starts here or, if that is higher, where a deleted subscriber with this IMSI
    /// had got to.
    pub sqn_he: Sqn,
    pub locations: Locations,
}

fn joined(items: &[impl ToString]) -> Option<String> {
    let texts: Vec<_> = items.iter().map(ToString::to_string).collect();
    (!texts.is_empty()).then(|| texts.join(","))
}

/// A subscriber that a transaction has read, and may change and write back.
#[derive(Clone, Debug)]
pub struct StoredSubscriber {
    pub row: SubscriberRow,
    pub locations: Locations,
    pub counter: Counter,
    row_as_read: SubscriberRow,
    pub(super) locations_as_read: Locations,
}

impl StoredSubscriber {
    /// `row` has [`COLUMNS`]. The locations are still to be added.
    pub(crate) fn new(card: Card, row: &Row) -> Result<Self> {
        let Card { counter, algorithm, profile, barred, amf, ciphertext } = card;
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
            addresses: StaticAddress::parse_list(list("addresses")?)?,
            name: row.optional("name")?,
            iccid: row.optional("iccid")?,
            imei: row.optional("imei")?,
            flag_time: row.time("flag_time")?,
        };
        let plan = PlanId(row.get("plan")?);
        let row =
            SubscriberRow { imsi: counter.imsi, algorithm, ciphertext, profile, plan, details };
        Ok(StoredSubscriber {
            row_as_read: row.clone(),
            row,
            counter,
            locations: Locations::new(),
            locations_as_read: Locations::new(),
        })
    }

    pub fn row_as_read(&self) -> &SubscriberRow {
        &self.row_as_read
    }
}

impl Tx {
    /// Locks and reads those of `imsis` that exist, in order of IMSI and each once.
    pub async fn subscribers(&mut self, imsis: &[Imsi]) -> Result<Vec<StoredSubscriber>> {
        let mut subscribers = self.backend.subscribers(imsis).await?;
        for stored in &mut subscribers {
            stored.locations_as_read = stored.locations.clone();
        }
        Ok(subscribers)
    }

    pub async fn subscriber(&mut self, imsi: Imsi) -> Result<Option<StoredSubscriber>> {
        Ok(self.subscribers(&[imsi]).await?.pop())
    }

    /// Locks and reads one page of subscribers, in order of IMSI.
    pub async fn list_subscribers(
        &mut self,
        filter: &SubscriberFilter,
        limit: u32,
    ) -> Result<Vec<StoredSubscriber>> {
        let from = filter.keys.start.max(filter.after.map_or(0, |imsi| imsi.to_key() + 1));
        let flagged = if filter.flagged_only { "AND flag_time IS NOT NULL" } else { "" };
        let sql = format!(
            "SELECT imsi FROM subscribers WHERE imsi >= $1 AND imsi < $2 {flagged}
            ORDER BY imsi LIMIT $3 {}",
            self.dialect().locking
        );
        let imsis = self.imsis(&sql, params![from, filter.keys.end, i64::from(limit)]).await?;
        self.subscribers(&imsis).await
    }

    pub async fn count_flagged(&mut self) -> Result<i64> {
        let sql = "SELECT count(*) AS n FROM subscribers WHERE flag_time IS NOT NULL";
        scalar(&self.read(sql, params![]).await?)
    }

    /// The IMSIs must be new and all different.
    pub async fn insert_subscribers(&mut self, new: &[NewSubscriber]) -> Result<()> {
        let starts: Vec<_> = new.iter().map(|it| (it.row.imsi, it.sqn_he)).collect();
        let counters = self.revive_counters(&starts).await?;
        let mut values = Vec::with_capacity(new.len() * (3 + COLUMNS.split(',').count()));
        for (NewSubscriber { row, .. }, counter) in new.iter().zip(&counters) {
            values.extend(row.values(counter.cell));
            self.census.count(row, 1);
        }
        self.put_subscribers("", values).await?;
        self.insert_locations(counters.into_iter().zip(new.iter().map(|it| &it.locations))).await
    }

    /// Writes what has changed in subscribers that this transaction read, each at most once.
    pub async fn update_subscribers(&mut self, subscribers: &[StoredSubscriber]) -> Result<()> {
        let mut values = Vec::new();
        for stored in subscribers.iter().filter(|stored| stored.row != stored.row_as_read) {
            values.extend(stored.row.values(stored.counter.cell));
            self.census.count(&stored.row_as_read, -1);
            self.census.count(&stored.row, 1);
        }
        if !values.is_empty() {
            self.put_subscribers(&overwriting("imsi", &format!("{COLUMNS}, folded_name")), values)
                .await?;
        }
        self.update_locations(subscribers).await
    }

    /// Deletes everything about the subscribers but their counters, which are retired.
    pub async fn delete_subscribers(&mut self, doomed: &[StoredSubscriber]) -> Result<()> {
        let imsis: Vec<_> = doomed.iter().map(|stored| stored.row.imsi).collect();
        self.retire_counters(&imsis).await?;
        self.delete_locations(doomed).await?;
        for table in ["subscribers", "notes"] {
            let sql = format!("DELETE FROM {table} WHERE imsi {}", self.dialect().among);
            self.write(&sql, params![&imsis[..]]).await?;
        }
        for stored in doomed {
            self.census.count(&stored.row_as_read, -1);
        }
        Ok(())
    }

    async fn put_subscribers(&mut self, tail: &str, values: Vec<Value>) -> Result<()> {
        let columns = format!("imsi, {}, {COLUMNS}, folded_name", self.dialect().counter);
        self.insert_rows("subscribers", &columns, tail, values).await
    }
}
