//! Finding subscribers by a number or by part of a name.

use aucd_aka::{Imsi, Invalid};
use aucd_model::{Result, Subscriber, SubscriberName};

use super::{Reading, Tables};

/// Turns that one call takes to look through names, before it answers with what it has.
const MOST_TURNS: usize = 50;

pub struct Found {
    /// In order of IMSI.
    pub subscribers: Vec<Subscriber>,
    /// Where to go on, unless all have been looked at.
    pub next: Option<Imsi>,
}

impl Reading<'_> {
    /// `text` is the start of an IMSI, an MSISDN or an ICCID or, if it is none of a subscriber's,
    /// part of a name.
    pub async fn find(self, text: &str, after: Option<Imsi>, limit: u32) -> Result<Found> {
        let text: SubscriberName = text.trim().parse().map_err(|why: Invalid| why.of("text"))?;
        let by_number = match digits(text.as_str()) {
            Some(digits) => self.find_by_number(&digits, after, limit + 1).await?,
            None => None,
        };
        let (mut imsis, mut next) = match by_number {
            Some(imsis) => (imsis, None),
            None => self.find_by_name(text.as_str(), after, limit + 1).await?,
        };
        if imsis.len() > limit as usize {
            imsis.truncate(limit as usize);
            next = imsis.last().copied();
        }
        self.look(|mut tx| async move {
            let tables = Tables::read(&mut tx).await?;
            let stored = tx.subscribers(&imsis).await?;
            let subscribers =
                stored.iter().map(|it| tables.subscriber(it)).collect::<Result<_>>()?;
            Ok(Found { subscribers, next })
        })
        .await
    }

    /// `None` if no subscriber at all has this number.
    async fn find_by_number(
        self,
        digits: &str,
        after: Option<Imsi>,
        limit: u32,
    ) -> Result<Option<Vec<Imsi>>> {
        self.look(|mut tx| async move {
            let page = tx.find_by_number(digits, after, limit).await?;
            let is_known =
                !page.is_empty() || !tx.find_by_number(digits, None, 1).await?.is_empty();
            Ok(is_known.then_some(page))
        })
        .await
    }

    /// The matches, and the last subscriber that was looked at if there are more.
    async fn find_by_name(
        self,
        part: &str,
        mut after: Option<Imsi>,
        limit: u32,
    ) -> Result<(Vec<Imsi>, Option<Imsi>)> {
        let mut imsis = Vec::new();
        for _ in 0..MOST_TURNS {
            let matches = self
                .look(|mut tx| async move { Ok(tx.find_by_name(part, after, limit).await?) })
                .await?;
            imsis.extend(matches.imsis);
            after = matches.reached;
            if after.is_none() || imsis.len() >= limit as usize {
                break;
            }
        }
        Ok((imsis, after))
    }
}

/// A number as people write it, such as `+49 123-45` or `imsi-00101`.
fn digits(text: &str) -> Option<String> {
    let number = text.trim_start_matches("imsi-").trim_start_matches('+');
    let digits: String = number.chars().filter(|c| !" -()".contains(*c)).collect();
    (!digits.is_empty() && digits.bytes().all(|c| c.is_ascii_digit())).then_some(digits)
}
