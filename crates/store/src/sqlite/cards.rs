//! The hot read. sqlx copies each value of each row and sends it between threads, which costs
//! more than finding the row, so the cards come as one text.

use aucd_aka::{Amf, Imsi};

use super::Session;
use crate::{Card, Counter, Error, ProfileId, Result, Sealed, sql::Value};

const SELECT: &str = "SELECT coalesce(group_concat(
        concat_ws(' ', imsi, counter, algorithm, profile, barred, hex(amf), hex(sealed))
    ), '') AS cards
    FROM json_each($1) CROSS JOIN subscribers ON imsi = value";

impl Session {
    pub(crate) async fn cards(&mut self, imsis: &[Imsi]) -> Result<Vec<Card>> {
        self.is_lone = imsis.len() == 1;
        let mut keys: Vec<_> = imsis.iter().map(|imsi| imsi.to_key()).collect();
        keys.sort_unstable();
        keys.dedup();
        let mut cards = Vec::with_capacity(keys.len());
        for row in self.run(SELECT, vec![Value::Integers(keys)]).await? {
            for text in row.get::<&str>("cards")?.split_terminator(',') {
                let damaged = || Error::Damaged("a subscriber's row is malformed".into());
                cards.push(self.card(text).ok_or_else(damaged)?);
            }
        }
        // SQLite promises no order within an aggregate.
        cards.sort_by_key(|card| card.counter.imsi);
        Ok(cards)
    }

    fn card(&self, text: &str) -> Option<Card> {
        let mut fields = text.splitn(7, ' ');
        let mut number = || fields.next()?.parse::<i64>().ok();
        let (imsi, column) = (Imsi::from_key(number()?)?, number()?);
        Some(Card {
            counter: Counter { imsi, column, value: self.counter(column).ok()? },
            algorithm: i32::try_from(number()?).ok()?.try_into().ok()?,
            profile: ProfileId(number()?),
            barred: number()? != 0,
            amf: Amf(u16::from_str_radix(fields.next()?, 16).ok()?.to_be_bytes()),
            sealed: Sealed::from_hex(fields.next()?),
        })
    }
}
