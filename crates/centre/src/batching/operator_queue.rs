//! The queue in which operators' calls wait. They wait here for each other, and not at the
//! database, where many of them would stand before the next batch of vectors.

use std::{
    collections::HashMap,
    sync::{self, Arc, PoisonError, Weak},
    time::Duration,
};

use aucd_model::{NodeName, Result};
use tokio::{
    sync::{Mutex, MutexGuard, OwnedMutexGuard},
    time::{Instant, timeout_at},
};

use crate::deadline::timed_out;

/// Lets one call run at a time.
///
/// Each caller has a queue of its own, and only the first call in it waits in the shared queue. So
/// callers take turns, however many calls one of them has waiting. Each queue is a tokio mutex,
/// which is granted in order of arrival.
pub(crate) struct OperatorQueue {
    caller_queues: sync::Mutex<HashMap<NodeName, Weak<Mutex<()>>>>,
    shared_queue: Mutex<()>,
    /// How long a call may take, from its arrival to the end of its turn.
    deadline: Duration,
}

impl OperatorQueue {
    pub(crate) fn new(deadline: Duration) -> Self {
        Self { caller_queues: sync::Mutex::default(), shared_queue: Mutex::default(), deadline }
    }

    pub(crate) async fn wait_for_turn(&self, caller: &NodeName) -> Result<Turn<'_>> {
        let expiry = Instant::now() + self.deadline;
        let waiting = async {
            let caller_guard = self.queue_of(caller).lock_owned().await;
            let shared_guard = self.shared_queue.lock().await;
            Turn {
                _shared_guard: shared_guard,
                _caller_guard: caller_guard,
                expiry,
                deadline: self.deadline,
            }
        };
        timeout_at(expiry, waiting).await.map_err(|_| timed_out(self.deadline))
    }

    fn queue_of(&self, caller: &NodeName) -> Arc<Mutex<()>> {
        let mut queues = self.caller_queues.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(queue) = queues.get(caller).and_then(Weak::upgrade) {
            return queue;
        }
        queues.retain(|_, queue| queue.strong_count() > 0);
        let queue = Arc::default();
        queues.insert(caller.clone(), Arc::downgrade(&queue));
        queue
    }
}

/// One call's right to use the database. The next call runs when this is dropped.
pub(crate) struct Turn<'a> {
    _shared_guard: MutexGuard<'a, ()>,
    _caller_guard: OwnedMutexGuard<()>,
    expiry: Instant,
    deadline: Duration,
}

impl Turn<'_> {
    /// Runs `work` for as long as the call has left of its deadline.
    pub(crate) async fn run<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        timeout_at(self.expiry, work).await.unwrap_or_else(|_| Err(timed_out(self.deadline)))
    }
}

#[cfg(test)]
mod tests {
    use aucd_model::Error;
    use tokio::{
        join,
        time::{sleep, timeout},
    };

    use super::*;

    struct Fixture {
        queue: OperatorQueue,
        start: Instant,
    }

    impl Fixture {
        fn new() -> Self {
            Self { queue: OperatorQueue::new(Duration::from_millis(1000)), start: Instant::now() }
        }

        /// Makes a call after `delay_ms`, whose work takes `work_ms`. Returns the time in ms at
        /// which it succeeded, or at which it timed out.
        async fn call(&self, caller: &str, delay_ms: u64, work_ms: u64) -> Result<u64, u64> {
            sleep(Duration::from_millis(delay_ms)).await;
            let calling = async {
                let turn = self.queue.wait_for_turn(&caller.parse().unwrap()).await?;
                let work = async {
                    sleep(Duration::from_millis(work_ms)).await;
                    Ok(())
                };
                turn.run(work).await
            };
            let outcome = calling.await;
            let now = self.start.elapsed().as_millis() as u64;
            match outcome {
                Ok(()) => Ok(now),
                Err(Error::Unavailable(_)) => Err(now),
                Err(other) => panic!("{other}"),
            }
        }
    }

    #[tokio::test(start_paused = true)]
    async fn calls_run_one_at_a_time_in_order_of_arrival() {
        let fixture = Fixture::new();
        let ends =
            join!(fixture.call("a", 0, 100), fixture.call("b", 2, 100), fixture.call("c", 1, 100));
        assert_eq!(ends, (Ok(100), Ok(300), Ok(200)));
    }

    #[tokio::test(start_paused = true)]
    async fn a_caller_with_many_calls_delays_another_by_only_one() {
        let fixture = Fixture::new();
        let ends = join!(
            fixture.call("busy", 0, 100),
            fixture.call("busy", 1, 100),
            fixture.call("busy", 2, 100),
            fixture.call("other", 3, 100),
        );
        assert_eq!(ends, (Ok(100), Ok(300), Ok(400), Ok(200)));
    }

    #[tokio::test(start_paused = true)]
    async fn the_deadline_covers_the_wait_and_the_work_together() {
        let fixture = Fixture::new();
        let ends = join!(fixture.call("a", 0, 600), fixture.call("b", 1, 600));
        assert_eq!(ends, (Ok(600), Err(1001)));
    }

    #[tokio::test(start_paused = true)]
    async fn a_call_that_gets_no_turn_times_out() {
        let fixture = Fixture::new();
        let _turn = fixture.queue.wait_for_turn(&"a".parse().unwrap()).await.unwrap();
        let ends = join!(fixture.call("a", 0, 1), fixture.call("b", 5, 1));
        assert_eq!(ends, (Err(1000), Err(1005)));
    }

    #[tokio::test(start_paused = true)]
    async fn a_call_that_times_out_or_is_dropped_gives_up_its_turn() {
        let fixture = Fixture::new();
        let dropped = timeout(Duration::from_millis(1100), fixture.call("b", 500, 5000));
        let (stuck, dropped, last) =
            join!(fixture.call("a", 0, 5000), dropped, fixture.call("b", 600, 10));
        assert!(dropped.is_err());
        assert_eq!((stuck, last), (Err(1000), Ok(1110)));
    }

    #[tokio::test(start_paused = true)]
    async fn callers_with_no_call_waiting_are_forgotten() {
        let fixture = Fixture::new();
        for caller in ["a", "b", "c"] {
            fixture.call(caller, 0, 1).await.unwrap();
        }
        assert_eq!(fixture.queue.caller_queues.lock().unwrap().len(), 1);
    }
}
