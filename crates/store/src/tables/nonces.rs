//! The values of Rand1 that temporary-key AKA has accepted. They outlive their subscriber.

use aucd_aka::{Imsi, Rand};

use crate::{
    Result, Tx,
    sql::{Row, params, scalar},
};

impl Tx {
    /// Returns false if the value was there already.
    pub async fn insert_nonce(&mut self, imsi: Imsi, rand1: &Rand) -> Result<bool> {
        let sql = "INSERT INTO nonces (imsi, rand1) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING imsi";
        Ok(!self.write(sql, params![imsi, &rand1.0[..]]).await?.is_empty())
    }

    pub async fn count_nonces(&mut self, imsi: Imsi) -> Result<i64> {
        scalar(&self.read("SELECT count(*) AS n FROM nonces WHERE imsi = $1", params![imsi]).await?)
    }

    /// Lists the accepted values in order.
    pub async fn nonces(
        &mut self,
        after: Option<(Imsi, Rand)>,
        limit: u32,
    ) -> Result<Vec<(Imsi, Rand)>> {
        let (imsi, rand1) = after.map_or((0, [0; 16]), |(imsi, rand1)| (imsi.to_key(), rand1.0));
        let sql = "SELECT imsi, rand1 FROM nonces WHERE (imsi, rand1) > ($1, $2) ORDER BY imsi, rand1 LIMIT $3";
        let nonce = |row: &Row| Ok((row.imsi()?, row.get::<&[u8]>("rand1")?.try_into()?));
        self.read(sql, params![imsi, &rand1[..], i64::from(limit)])
            .await?
            .iter()
            .map(nonce)
            .collect()
    }
}
