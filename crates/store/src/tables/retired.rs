//! The counters of deleted subscribers, kept so that adding one again repeats no SQN.

use std::collections::HashMap;

use aucd_aka::{Imsi, Sqn};

use super::lie_in_a_gap;
use crate::{Counter, CounterValue, Result, Tx, sql::Dialect, sql::params};

impl Tx {
    /// One page of the retired counters, in order of IMSI.
    pub async fn retired_counters(
        &mut self,
        after: Option<Imsi>,
        limit: u32,
    ) -> Result<Vec<Counter>> {
        let sql = format!(
            "SELECT imsi, {} AS cell FROM retired WHERE imsi > $1 ORDER BY imsi LIMIT $2",
            self.dialect().counter
        );
        let rows =
            self.read(&sql, params![after.map_or(0, Imsi::to_key), i64::from(limit)]).await?;
        rows.iter().map(|row| self.counter(row)).collect()
    }

    /// Raises retired counters to these SQNs, and adds those that are missing. The IMSIs must all
    /// differ, and belong to no subscriber.
    pub async fn raise_retired_counters(&mut self, floors: &[(Imsi, Sqn)]) -> Result<()> {
        let counters = self.revive_counters(floors).await?;
        let values = counters.iter().flat_map(|counter| params![counter.imsi, counter.cell]);
        let columns = format!("imsi, {}", self.dialect().counter);
        self.insert_rows("retired", &columns, "", values.collect()).await
    }

    pub(super) async fn retire_counters(&mut self, imsis: &[Imsi]) -> Result<()> {
        let Dialect { counter, among, .. } = self.dialect();
        let sql = format!(
            "INSERT INTO retired SELECT imsi, {counter} FROM subscribers WHERE imsi {among}"
        );
        self.write(&sql, params![imsis]).await.map(drop)
    }

    /// Allocates a counter for each IMSI, at the given SQN or at its retired one, whichever is
    /// higher. The retired rows are deleted.
    pub(super) async fn revive_counters(&mut self, floors: &[(Imsi, Sqn)]) -> Result<Vec<Counter>> {
        if floors.is_empty() {
            return Ok(Vec::new());
        }
        let Dialect { counter, among, .. } = self.dialect();
        let imsis: Vec<_> = floors.iter().map(|(imsi, _)| *imsi).collect();
        let sql =
            format!("DELETE FROM retired WHERE imsi {among} RETURNING imsi, {counter} AS cell");
        let mut retired = HashMap::new();
        if !lie_in_a_gap(&mut *self.backend, "retired", &imsis).await? {
            for row in self.write(&sql, params![&imsis[..]]).await? {
                retired.insert(row.imsi()?, self.counter(&row)?);
            }
        }
        let counters = floors.iter().map(|&(imsi, floor)| {
            let old = retired.get(&imsi);
            let value = old.map_or(CounterValue::given(floor), |old| old.value.raised_to(floor));
            Counter { imsi, cell: self.backend.allocate_counter(imsi, value, old), value }
        });
        Ok(counters.collect())
    }
}
