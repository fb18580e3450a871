//! The hot read: what it takes to make vectors, for a whole batch of requests.

use aucd_aka::{Algorithm, Amf, Imsi};

use crate::{Counter, Lineage, ProfileId, Result, Sealed, Tx, sql::Row, tx::Link};

#[derive(Clone, Debug)]
pub struct Card {
    pub counter: Counter,
    pub algorithm: Algorithm,
    pub profile: ProfileId,
    pub barred: bool,
    pub amf: Amf,
    pub sealed: Sealed,
}

impl Tx {
    /// The cards that exist among `imsis`, locked, in order of IMSI and each once. The lineage
    /// is at least as new as they are.
    pub async fn cards(&mut self, imsis: &[Imsi]) -> Result<(Vec<Card>, Lineage)> {
        let (among, values) = self.among(imsis);
        let locking = self.locking();
        match &mut self.link {
            Link::Sqlite(session) => Ok((session.cards(imsis).await?, session.lineage().await?)),
            Link::Postgres(session) => {
                let sql = format!(
                    "SELECT imsi, counter, algorithm, profile, barred, amf, sealed
                    FROM subscribers WHERE {among} ORDER BY imsi {locking}"
                );
                let (rows, lineage) = session.run_with_lineage(&sql, values).await?;
                Ok((rows.iter().map(|row| self.card(row)).collect::<Result<_>>()?, lineage))
            }
        }
    }

    pub(super) fn card(&self, row: &Row) -> Result<Card> {
        Ok(Card {
            counter: self.counter(row)?,
            algorithm: row.number::<i32>("algorithm")?.try_into()?,
            profile: ProfileId(row.get("profile")?),
            barred: row.get("barred")?,
            amf: row.get::<&[u8]>("amf")?.try_into()?,
            sealed: Sealed::from_bytes(row.get("sealed")?),
        })
    }
}
