//! Finding subscribers by a number or by part of a name.

use aucd_aka::{Imsi, Invalid};
use aucd_model::{Result, Subscriber, SubscriberName};
use futures_util::future::BoxFuture;

use super::{Reading, Tables};

/// How many turns in the operators' queue one search by name takes, before it answers with what it
/// has found.
const MAX_TURNS: usize = 50;

/// One page of the results of a search.
pub struct Found {
    /// The matches, in order of IMSI.
    pub subscribers: Vec<Subscriber>,
    /// The IMSI after which the search goes on. `None` if all subscribers have been searched.
    pub next: Option<Imsi>,
}

impl<'a> Reading<'a> {
    /// `text` is the start of an IMSI, an MSISDN or an ICCID or, if it is none of a subscriber's,
    /// part of a name.
    pub fn find(
        self,
        text: &'a str,
        after: Option<Imsi>,
        limit: u32,
    ) -> BoxFuture<'a, Result<Found>> {
        Box::pin(async move {
            let text: SubscriberName =
                text.trim().parse().map_err(|why: Invalid| why.of("text"))?;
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
            self.read(|mut tx| async move {
                let tables = Tables::read(&mut tx).await?;
                let stored = tx.subscribers(&imsis).await?;
                let subscribers =
                    stored.iter().map(|it| tables.subscriber(it)).collect::<Result<_>>()?;
                Ok(Found { subscribers, next })
            })
            .await
        })
    }

    /// Returns `None` if no subscriber at all has this number.
    async fn find_by_number(
        self,
        digits: &str,
        after: Option<Imsi>,
        limit: u32,
    ) -> Result<Option<Vec<Imsi>>> {
        self.read(|mut tx| async move {
            let page = tx.find_by_number(digits, after, limit).await?;
            let is_known =
                !page.is_empty() || !tx.find_by_number(digits, None, 1).await?.is_empty();
            Ok(is_known.then_some(page))
        })
        .await
    }

    /// Returns the matches and, if subscribers remain to be searched, the last one that was.
    async fn find_by_name(
        self,
        part: &str,
        mut after: Option<Imsi>,
        limit: u32,
    ) -> Result<(Vec<Imsi>, Option<Imsi>)> {
        let mut imsis = Vec::new();
        for _ in 0..MAX_TURNS {
            let matches = self
                .read(|mut tx| async move { Ok(tx.find_by_name(part, after, limit).await?) })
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

/// Returns the digits of a number as people write it, such as `+49 123-45` or `imsi-00101`.
fn digits(text: &str) -> Option<String> {
    let number = text.trim_start_matches("imsi-").trim_start_matches('+');
    let digits: String = number.chars().filter(|c| !" -()".contains(*c)).collect();
    (!digits.is_empty() && digits.bytes().all(|c| c.is_ascii_digit())).then_some(digits)
}
