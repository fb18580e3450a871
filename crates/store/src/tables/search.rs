//! Finding subscribers by something other than their whole IMSI.

use aucd_aka::Imsi;
use aucd_model::Msisdn;

use crate::{
    Result, Tx,
    sql::{Row, Value, params},
};

/// One statement looks through only this many names, since requests for vectors may be waiting.
const NAMES_AT_A_TIME: i64 = 20_000;
/// An ICCID is written with and without its check digit, so this much of one finds it.
const ICCID_PREFIX: usize = 18;

pub struct NameMatches {
    pub imsis: Vec<Imsi>,
    /// The last subscriber that was looked at, unless there are no more.
    pub reached: Option<Imsi>,
}

impl Tx {
    /// The first subscribers whose IMSI starts with `digits`, or whose MSISDN or ICCID they are.
    pub async fn find_by_number(
        &mut self,
        digits: &str,
        after: Option<Imsi>,
        limit: u32,
    ) -> Result<Vec<Imsi>> {
        let after = after.map_or(0, Imsi::to_key);
        let prefix = Imsi::key_range(digits).unwrap_or(0..0);
        // A colon sorts just after the digits.
        let last_iccid = format!("{digits}{}", if digits.len() < ICCID_PREFIX { "" } else { ":" });
        let conditions = [
            (
                "imsi > $1 AND imsi < $3 ORDER BY imsi",
                after.max(prefix.start - 1),
                params![prefix.end],
            ),
            ("imsi > $1 AND msisdn = $3 ORDER BY imsi", after, params![digits]),
            // The sums keep the planner from walking all the IMSIs for the sake of their order.
            (
                "imsi + 0 > $1 AND iccid BETWEEN $3 AND $4 ORDER BY imsi + 0",
                after,
                params![digits, last_iccid],
            ),
        ];
        let mut found = Vec::new();
        for (condition, after, own) in conditions {
            let sql = format!("SELECT imsi FROM subscribers WHERE {condition} LIMIT $2");
            found.extend(self.imsis(&sql, [params![after, i64::from(limit)], own].concat()).await?);
        }
        found.sort_unstable();
        found.dedup();
        found.truncate(limit as usize);
        Ok(found)
    }

    /// Looks through a bounded number of names for `part`, in any case.
    pub async fn find_by_name(
        &mut self,
        part: &str,
        after: Option<Imsi>,
        limit: u32,
    ) -> Result<NameMatches> {
        const NAMED: &str =
            "SELECT imsi FROM subscribers WHERE folded_name IS NOT NULL AND imsi > $1";
        let after = after.map_or(0, Imsi::to_key);
        let sql = format!("{NAMED} ORDER BY imsi LIMIT 1 OFFSET $2");
        let reached = self.imsis(&sql, params![after, NAMES_AT_A_TIME]).await?.pop();
        let sql = format!(
            "{NAMED} AND imsi <= $2 AND {}(folded_name, $3) > 0 ORDER BY imsi LIMIT $4",
            self.dialect().position
        );
        let end = reached.map_or(i64::MAX, Imsi::to_key);
        let imsis =
            self.imsis(&sql, params![after, end, part.to_lowercase(), i64::from(limit)]).await?;
        Ok(NameMatches { imsis, reached })
    }

    /// Finds at most two subscribers, which is enough to tell that the number is ambiguous.
    pub async fn imsis_with_msisdn(&mut self, msisdn: &Msisdn) -> Result<Vec<Imsi>> {
        self.imsis(
            "SELECT imsi FROM subscribers WHERE msisdn = $1 LIMIT 2",
            params![msisdn.as_str()],
        )
        .await
    }

    /// Those of `numbers` that more than one subscriber has.
    pub async fn shared_msisdns(&mut self, numbers: &[&Msisdn]) -> Result<Vec<Msisdn>> {
        if numbers.is_empty() {
            return Ok(Vec::new());
        }
        let sql = format!(
            "SELECT value FROM {} WHERE (SELECT imsi FROM subscribers WHERE msisdn = value LIMIT 1 OFFSET 1) IS NOT NULL",
            self.dialect().list
        );
        let numbers: Vec<_> = numbers.iter().map(|number| number.to_string()).collect();
        self.read(&sql, params![numbers]).await?.iter().map(|row| row.parsed("value")).collect()
    }

    pub(super) async fn imsis(&mut self, sql: &str, values: Vec<Value>) -> Result<Vec<Imsi>> {
        self.read(sql, values).await?.iter().map(Row::imsi).collect()
    }
}
