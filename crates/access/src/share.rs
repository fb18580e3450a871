//! A pool of permits that callers share, so that no one caller can take them all.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

pub(crate) struct Pool {
    capacity: usize,
    taken: AtomicUsize,
}

impl Pool {
    pub(crate) fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self { capacity, taken: AtomicUsize::new(0) })
    }

    /// One caller's part. It can grow to half of what the others leave, so a newcomer finds room.
    pub(crate) fn share(self: &Arc<Self>) -> Arc<Share> {
        Arc::new(Share { pool: self.clone(), held: AtomicUsize::new(0), leaves_room: true })
    }

    /// A share that can grow to the whole pool, for callers that cannot be told apart.
    pub(crate) fn whole(self: &Arc<Self>) -> Arc<Share> {
        Arc::new(Share { pool: self.clone(), held: AtomicUsize::new(0), leaves_room: false })
    }
}

pub(crate) struct Share {
    pool: Arc<Pool>,
    held: AtomicUsize,
    leaves_room: bool,
}

impl Share {
    pub(crate) fn try_take(self: &Arc<Self>) -> Option<RequestPermit> {
        let held = self.held.fetch_add(1, Relaxed);
        let taken = self.pool.taken.fetch_add(1, Relaxed);
        let permit = RequestPermit(self.clone());
        let kept_for_others = if self.leaves_room { held } else { 0 };
        (taken + kept_for_others < self.pool.capacity).then_some(permit)
    }
}

/// One permit from a pool. Dropping it gives it back.
pub struct RequestPermit(Arc<Share>);

impl Drop for RequestPermit {
    fn drop(&mut self) {
        self.0.held.fetch_sub(1, Relaxed);
        self.0.pool.taken.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_greedy_caller_gets_half_of_what_is_left() {
        let pool = Pool::new(64);
        let grab = |share: Arc<Share>| Vec::from_iter(std::iter::from_fn(|| share.try_take()));
        let held = [grab(pool.share()), grab(pool.share()), grab(pool.share())];
        assert_eq!(held.each_ref().map(Vec::len), [32, 16, 8]);
        drop(held);
        assert_eq!(grab(pool.whole()).len(), 64);
    }
}
