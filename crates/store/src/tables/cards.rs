//! The hot read: what it takes to make vectors, for a whole batch of requests.

use aucd_aka::{Algorithm, Amf};

use crate::{CardRequest, Ciphertext, Counter, ProfileId, RestoreCheck, Result, Tx, sql::Row};

#[derive(Clone, Debug)]
pub struct Card {
    pub counter: Counter,
    pub algorithm: Algorithm,
    pub profile: ProfileId,
    pub barred: bool,
    pub amf: Amf,
    pub ciphertext: Ciphertext,
}

impl Card {
    pub(crate) fn from_row(row: &Row, counter: Counter) -> Result<Self> {
        Ok(Self {
            counter,
            algorithm: row.number::<i32>("algorithm")?.try_into()?,
            profile: ProfileId(row.get("profile")?),
            barred: row.get("barred")?,
            amf: row.get::<&[u8]>("amf")?.try_into()?,
            ciphertext: Ciphertext::from_bytes(row.get("sealed")?),
        })
    }
}

impl Tx {
    /// Locks and reads those of the requested cards that exist, in order of IMSI and each once. The
    /// restore check is at least as new as the cards. The transaction must not read them again.
    pub async fn cards(&mut self, requests: &[CardRequest]) -> Result<(Vec<Card>, RestoreCheck)> {
        self.backend.cards(requests).await
    }
}
