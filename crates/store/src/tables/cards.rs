//! The hot read: what it takes to make vectors, for a whole batch of requests.

use aucd_aka::{Algorithm, Amf, Imsi};

use crate::{Counter, ProfileId, Result, Sealed, Tx, sql::Row, tx::Link};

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
    /// The cards that exist among `imsis`, locked, in order of IMSI and each once.
    pub async fn cards(&mut self, imsis: &[Imsi]) -> Result<Vec<Card>> {
        if let Link::Sqlite(session) = &mut self.link {
            return session.cards(imsis).await;
        }
        let (among, values) = self.among(imsis);
        let sql = format!(
            "SELECT imsi, counter, algorithm, profile, barred, amf, sealed
            FROM subscribers WHERE {among} ORDER BY imsi {}",
            self.locking()
        );
        self.read(&sql, values).await?.iter().map(|row| self.card(row)).collect()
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
