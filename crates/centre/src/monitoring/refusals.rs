//! The latest requests that were refused. They are kept in memory only, since anyone with a radio
//! can cause them.

use std::sync::{Arc, Mutex, PoisonError};

use aucd_access::Serving;
use aucd_aka::{Imsi, redact};
use aucd_model::{Error, EventFilter, Refusal, RefusalReason, Refused, Time};
use hashlink::LruCache;

use super::Activity;

const CAPACITY: usize = 1000;

pub(crate) struct RecentRefusals {
    latest: Mutex<LruCache<Refused, Refusal>>,
    activity: Arc<Activity>,
}

impl RecentRefusals {
    pub(super) fn new(activity: Arc<Activity>) -> Self {
        Self { latest: Mutex::new(LruCache::new(CAPACITY)), activity }
    }

    /// Records why a request for this subscriber failed. A transient failure is no refusal, and is
    /// left out.
    pub(crate) fn record(&self, serving: &Serving, imsi: Imsi, error: &Error) {
        let reason = match error {
            Error::Unavailable(_) | Error::Limit(_) => return,
            Error::UnknownSubscriber(_) => RefusalReason::Unknown,
            Error::Barred(_) => RefusalReason::Barred,
            Error::NotAllowed(..) | Error::Denied(_) => RefusalReason::NotAllowed,
            Error::Exhausted(_) => RefusalReason::SqnExhausted,
            _ => RefusalReason::Other,
        };
        let node = serving.node().unwrap_or(serving.caller()).clone();
        let refused = Refused { imsi, node, protocol: serving.protocol(), reason };
        let detail = redact(&error.to_string()).into_owned();

        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let count = latest.peek(&refused).map_or(0, |earlier| earlier.count) + 1;
        latest.insert(refused.clone(), Refusal { refused, count, time: Time::now(), detail });
        drop(latest);
        self.activity.count(|minute| minute.refusals += 1);
    }

    /// Returns the refusals that match `filter`, newest first.
    pub(crate) fn list(&self, filter: &EventFilter) -> Vec<Refusal> {
        let is_wanted = |refusal: &&Refusal| {
            filter.imsi.is_none_or(|imsi| imsi == refusal.refused.imsi)
                && filter.start.is_none_or(|start| refusal.time >= start)
                && filter.end.is_none_or(|end| refusal.time < end)
        };
        let latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        latest.iter().rev().map(|(_, refusal)| refusal).filter(is_wanted).cloned().collect()
    }
}
