use std::{collections::HashMap, ops::Range};

use aucd_aka::{Algorithm, Amf, Imsi, Sqn};

use crate::{
    Apn, Card, Counter, Domain, Imei, Msisdn, NodeName, ProfileId, Result, Sealed, Time, Tx,
    sql::{Row, Value, params},
};

const COLUMNS: &str = "imsi, counter, algorithm, profile, barred, amf, sealed, cs_allowed, \
    ps_allowed, msisdn, apns, imei, flag_time, cs_node, cs_time, ps_node, ps_time";

/// Everything about a subscriber but its counter, which no edit can touch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subscriber {
    pub imsi: Imsi,
    pub algorithm: Algorithm,
    pub profile: ProfileId,
    pub barred: bool,
    pub amf: Amf,
    pub sealed: Sealed,
    pub cs_allowed: bool,
    pub ps_allowed: bool,
    pub msisdn: Option<Msisdn>,
    pub apns: Vec<Apn>,
    pub imei: Option<Imei>,
    /// When failure reports passed the fraud threshold.
    pub flag_time: Option<Time>,
    pub cs_location: Option<Location>,
    pub ps_location: Option<Location>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    pub node: NodeName,
    pub time: Time,
}

impl Subscriber {
    /// A subscriber with access to both domains and nothing else set.
    pub fn new(imsi: Imsi, algorithm: Algorithm, sealed: Sealed, profile: ProfileId) -> Self {
        Self {
            imsi,
            algorithm,
            profile,
            barred: false,
            amf: Amf::default(),
            sealed,
            cs_allowed: true,
            ps_allowed: true,
            msisdn: None,
            apns: Vec::new(),
            imei: None,
            flag_time: None,
            cs_location: None,
            ps_location: None,
        }
    }

    pub fn is_allowed_in(&self, domain: Domain) -> bool {
        match domain {
            Domain::Cs => self.cs_allowed,
            Domain::Ps => self.ps_allowed,
        }
    }

    pub fn location_mut(&mut self, domain: Domain) -> &mut Option<Location> {
        match domain {
            Domain::Cs => &mut self.cs_location,
            Domain::Ps => &mut self.ps_location,
        }
    }

    /// In the order of [`COLUMNS`].
    fn values(&self, counter: i64) -> Vec<Value> {
        let apns: Vec<_> = self.apns.iter().map(Apn::as_str).collect();
        let (cs, ps) = (self.cs_location.as_ref(), self.ps_location.as_ref());
        params![
            self.imsi,
            counter,
            self.algorithm as u8,
            self.profile.0,
            self.barred,
            &self.amf.0[..],
            self.sealed.as_bytes(),
            self.cs_allowed,
            self.ps_allowed,
            self.msisdn.as_ref().map(Msisdn::as_str),
            (!apns.is_empty()).then(|| apns.join(",")),
            self.imei.as_ref().map(Imei::as_str),
            self.flag_time,
            cs.map(|it| it.node.as_str()),
            cs.map(|it| it.time),
            ps.map(|it| it.node.as_str()),
            ps.map(|it| it.time),
        ]
    }
}

/// A subscriber as a transaction read it.
#[derive(Clone, Debug)]
pub struct Stored {
    pub subscriber: Subscriber,
    pub counter: Counter,
    counted_as: (ProfileId, Algorithm),
}

#[derive(Clone, Debug)]
pub struct SubscriberFilter {
    /// From [`Imsi::key_range`].
    pub keys: Range<i64>,
    pub after: Option<Imsi>,
    pub flagged_only: bool,
}

impl Default for SubscriberFilter {
    fn default() -> Self {
        Self { keys: 0..i64::MAX, after: None, flagged_only: false }
    }
}

impl Tx {
    /// Those that exist among `imsis`, locked, in order of IMSI and each once.
    pub async fn subscribers(&mut self, imsis: &[Imsi]) -> Result<Vec<Stored>> {
        let (among, values) = self.among(imsis);
        self.select_subscribers(&format!("{among} ORDER BY imsi"), values).await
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
    pub async fn insert_subscribers(&mut self, new: &[(Subscriber, Sqn)]) -> Result<()> {
        let retired = self.take_retired(new.iter().map(|(it, _)| it.imsi).collect()).await?;
        let mut values = Vec::with_capacity(new.len() * COLUMNS.split(',').count());
        for (subscriber, start) in new {
            let old = retired.get(&subscriber.imsi);
            values.extend(subscriber.values(self.place_counter(subscriber.imsi, *start, old)));
            *self.census.entry((subscriber.profile, subscriber.algorithm)).or_default() += 1;
        }
        self.insert_rows("subscribers", COLUMNS, "", values).await
    }

    /// Writes back subscribers that this transaction read, each at most once.
    pub async fn update_subscribers(&mut self, changed: &[&Stored]) -> Result<()> {
        let mut values = Vec::new();
        for Stored { subscriber, counter, counted_as } in changed {
            values.extend(subscriber.values(counter.column));
            *self.census.entry(*counted_as).or_default() -= 1;
            *self.census.entry((subscriber.profile, subscriber.algorithm)).or_default() += 1;
        }
        // All but the IMSI and the counter.
        let columns = COLUMNS.split(", ").skip(2);
        let settings: Vec<_> = columns.map(|it| format!("{it} = excluded.{it}")).collect();
        let tail = format!("ON CONFLICT (imsi) DO UPDATE SET {}", settings.join(", "));
        self.insert_rows("subscribers", COLUMNS, &tail, values).await
    }

    /// Removes all but the counters.
    pub async fn delete_subscribers(&mut self, doomed: &[Stored]) -> Result<()> {
        let imsis: Vec<_> = doomed.iter().map(|it| it.counter.imsi).collect();
        let (among, values) = self.among(&imsis);
        let keep =
            format!("INSERT INTO retired SELECT imsi, counter FROM subscribers WHERE {among}");
        self.write(&keep, values.clone()).await?;
        self.write(&format!("DELETE FROM subscribers WHERE {among}"), values).await?;
        doomed.iter().for_each(|it| *self.census.entry(it.counted_as).or_default() -= 1);
        Ok(())
    }

    /// The counters of deleted subscribers, in order of IMSI.
    pub async fn retired_counters(
        &mut self,
        after: Option<Imsi>,
        limit: u32,
    ) -> Result<Vec<Counter>> {
        let sql = "SELECT imsi, counter FROM retired WHERE imsi > $1 ORDER BY imsi LIMIT $2";
        let rows = self.read(sql, params![after.map_or(0, Imsi::to_key), i64::from(limit)]).await?;
        rows.iter().map(|row| self.counter(row)).collect()
    }

    /// Moves the counters of deleted subscribers up, and adds those that are missing. The IMSIs
    /// must all differ, and belong to no subscriber.
    pub async fn raise_retired_counters(&mut self, floors: &[(Imsi, Sqn)]) -> Result<()> {
        let retired = self.take_retired(floors.iter().map(|(imsi, _)| *imsi).collect()).await?;
        let mut values = Vec::new();
        for &(imsi, floor) in floors {
            values.extend(params![imsi, self.place_counter(imsi, floor, retired.get(&imsi))]);
        }
        self.insert_rows("retired", "imsi, counter", "", values).await
    }

    async fn take_retired(&mut self, imsis: Vec<Imsi>) -> Result<HashMap<Imsi, Counter>> {
        let (among, values) = self.among(&imsis);
        let sql = format!("DELETE FROM retired WHERE {among} RETURNING imsi, counter");
        let rows = self.write(&sql, values).await?;
        rows.iter().map(|row| Ok((row.imsi()?, self.counter(row)?))).collect()
    }

    async fn select_subscribers(
        &mut self,
        condition: &str,
        values: Vec<Value>,
    ) -> Result<Vec<Stored>> {
        let sql = format!("SELECT {COLUMNS} FROM subscribers WHERE {condition} {}", self.locking());
        self.read(&sql, values).await?.iter().map(|row| self.stored(row)).collect()
    }

    fn stored(&self, row: &Row) -> Result<Stored> {
        let Card { counter, algorithm, profile, barred, amf, sealed } = self.card(row)?;
        let location = |node, time| -> Result<_> {
            Ok(row.optional(node)?.zip(row.time(time)?).map(|(node, time)| Location { node, time }))
        };
        let apns = row.get::<Option<&str>>("apns")?;
        let subscriber = Subscriber {
            imsi: counter.imsi,
            algorithm,
            profile,
            barred,
            amf,
            sealed,
            cs_allowed: row.get("cs_allowed")?,
            ps_allowed: row.get("ps_allowed")?,
            msisdn: row.optional("msisdn")?,
            apns: Apn::parse_list(apns.iter().flat_map(|apns| apns.split(',')))?,
            imei: row.optional("imei")?,
            flag_time: row.time("flag_time")?,
            cs_location: location("cs_node", "cs_time")?,
            ps_location: location("ps_node", "ps_time")?,
        };
        Ok(Stored { subscriber, counter, counted_as: (profile, algorithm) })
    }
}
