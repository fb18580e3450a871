//! The hot read. sqlx copies each value of each row and sends it between threads, which costs
//! more than finding the row, so the cards come as one text.

use aucd_aka::{Amf, Imsi};

use super::counters::Counters;
use crate::{
    Card, Counter, Error, ProfileId, Result, Sealed,
    sql::{Row, Value, params},
};

pub(super) const SELECT: &str = "SELECT coalesce(group_concat(
        concat_ws(' ', imsi, counter, algorithm, profile, barred, hex(amf), hex(sealed))
    ), '') AS cards
    FROM json_each($1) CROSS JOIN subscribers ON imsi = value";

pub(super) fn parameters(imsis: &[Imsi]) -> Vec<Value> {
    let mut keys: Vec<_> = imsis.iter().map(|imsi| imsi.to_key()).collect();
    keys.sort_unstable();
    keys.dedup();
    params![keys]
}

pub(super) fn read(rows: &[Row], counters: &Counters) -> Result<Vec<Card>> {
    let text = rows.first().map_or(Ok(""), |row| row.get("cards"))?;
    let cards: Option<Vec<_>> = text.split_terminator(',').map(|it| card(it, counters)).collect();
    let mut cards =
        cards.ok_or_else(|| Error::Damaged("a subscriber's row is malformed".into()))?;
    // SQLite promises no order within an aggregate.
    cards.sort_by_key(|card| card.counter.imsi);
    Ok(cards)
}

fn card(text: &str, counters: &Counters) -> Option<Card> {
    let mut fields = text.splitn(7, ' ');
    let mut number = || fields.next()?.parse::<i64>().ok();
    let imsi = Imsi::from_key(number()?)?;
    let slot = number()?;
    Some(Card {
        counter: Counter { imsi, cell: slot, value: counters.get(slot).ok()? },
        algorithm: i32::try_from(number()?).ok()?.try_into().ok()?,
        profile: ProfileId(number()?),
        barred: number()? != 0,
        amf: Amf(u16::from_str_radix(fields.next()?, 16).ok()?.to_be_bytes()),
        sealed: Sealed::from_hex(fields.next()?),
    })
}
