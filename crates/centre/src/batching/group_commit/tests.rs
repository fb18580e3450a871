//! The queue on a paused clock, with a handler that only sleeps.

use std::sync::Mutex;

use aucd_access::{Caller, Callers, Limits};
use futures_util::{FutureExt, future::join_all};
use prometheus_client::registry::Registry;
use tokio::{
    join,
    time::{sleep, timeout},
};

use super::*;

const DEADLINE_MS: u64 = 1000;
const COMMIT_MS: u64 = 10;

/// A request that is refused, while the rest of its batch is served.
const REFUSED: u32 = 9001;
/// A request that makes its batch fail.
const FAILS_BATCH: u32 = 9002;
/// A request whose batch never ends.
const HANGS: u32 = 9003;

/// Answers each request with its own number, and records the batches.
#[derive(Default)]
struct Echo {
    batches: Mutex<Vec<Vec<u32>>>,
}

impl BatchHandler for Echo {
    type Request = u32;
    type Response = u32;
    const QUEUE: &str = "echo";
    const MAX_BATCH: usize = 512;

    async fn commit(&self, batch: &[(Serving, u32)]) -> Result<Vec<Result<u32>>> {
        let requests: Vec<_> = batch.iter().map(|(_, request)| *request).collect();
        self.batches.lock().unwrap().push(requests.clone());
        sleep(Duration::from_millis(COMMIT_MS)).await;
        if requests.contains(&HANGS) {
            std::future::pending::<()>().await;
        }
        if requests.contains(&FAILS_BATCH) {
            return Err(Error::Unavailable("the disk is full".into()));
        }
        let answer = |request| match request {
            REFUSED => Err(Error::Denied("refused".into())),
            number => Ok(number),
        };
        Ok(requests.into_iter().map(answer).collect())
    }
}

struct Fixture {
    queue: Arc<GroupCommitQueue<Echo>>,
    caller: Arc<Caller>,
    tasks: BackgroundTasks,
    start: Instant,
}

struct Sizes {
    capacity: usize,
    workers: usize,
    permits: usize,
}

const USUAL: Sizes = Sizes { capacity: 4096, workers: 1, permits: 4096 };

impl Fixture {
    fn new(Sizes { capacity, workers, permits }: Sizes) -> Self {
        let tasks = BackgroundTasks::default();
        let starter = QueueStarter {
            capacity,
            deadline: Duration::from_millis(DEADLINE_MS),
            metrics: &Metrics::new(&mut Registry::default()),
            tasks: &tasks,
        };
        let queue = starter.start(Echo::default(), workers);
        let limits =
            Limits { connections: 1, requests: permits, watches: 1, requests_per_second: 0 };
        let caller = Callers::new(Vec::new(), limits).itself("node".parse().unwrap());
        Self { queue, caller, tasks, start: Instant::now() }
    }

    /// Submits `request` after `delay_ms`. Returns its result, and the time of the answer in ms.
    async fn ask(&self, delay_ms: u64, request: u32) -> (Result<u32>, u64) {
        sleep(Duration::from_millis(delay_ms)).await;
        let result = self.queue.submit(&self.caller.serve(None).unwrap(), request).await;
        (result, self.start.elapsed().as_millis() as u64)
    }

    /// Submits `count` requests after `delay_ms`, with no chance for a worker to run in between.
    async fn burst(&self, delay_ms: u64, count: u32) {
        sleep(Duration::from_millis(delay_ms)).await;
        let serving = self.caller.serve(None).unwrap();
        let mut answers: Vec<_> =
            (0..count).map(|number| Box::pin(self.queue.submit(&serving, number))).collect();
        for answer in &mut answers {
            assert!(answer.now_or_never().is_none());
        }
        let results: Vec<_> = join_all(answers).await.into_iter().map(Result::unwrap).collect();
        assert_eq!(results, Vec::from_iter(0..count));
    }

    fn batches(&self) -> Vec<Vec<u32>> {
        self.queue.handler.batches.lock().unwrap().clone()
    }

    fn batch_sizes(&self) -> Vec<usize> {
        self.batches().iter().map(Vec::len).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn a_lone_request_waits_for_its_commit_and_nothing_else() {
    let fixture = Fixture::new(USUAL);
    assert!(matches!(fixture.ask(0, 1).await, (Ok(1), COMMIT_MS)));
}

#[tokio::test(start_paused = true)]
async fn requests_that_arrive_during_one_transaction_share_the_next() {
    let fixture = Fixture::new(USUAL);
    let answers = join!(fixture.ask(0, 1), fixture.ask(3, 2), fixture.ask(7, 3));
    assert!(matches!(answers, ((Ok(1), 10), (Ok(2), 20), (Ok(3), 20))), "{answers:?}");
    assert_eq!(fixture.batches(), [vec![1], vec![2, 3]]);
}

#[tokio::test(start_paused = true)]
async fn a_second_worker_serves_while_the_first_commits() {
    let fixture = Fixture::new(Sizes { workers: 2, ..USUAL });
    let answers = join!(fixture.ask(0, 1), fixture.ask(3, 2));
    assert!(matches!(answers, ((Ok(1), 10), (Ok(2), 13))), "{answers:?}");
}

#[tokio::test(start_paused = true)]
async fn only_a_large_burst_is_split_in_two() {
    let fixture = Fixture::new(USUAL);
    fixture.burst(1, MIN_SPLIT_BATCH as u32).await;
    fixture.burst(1, 600).await;
    assert_eq!(fixture.batch_sizes(), [MIN_SPLIT_BATCH, 300, 300]);
}

#[tokio::test(start_paused = true)]
async fn a_backlog_is_served_in_batches_of_the_largest_size() {
    let fixture = Fixture::new(USUAL);
    let _ = join!(fixture.ask(0, 1), fixture.burst(1, 1100));
    assert_eq!(fixture.batch_sizes(), [1, 512, 512, 76]);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_fails_one_request_and_a_failed_commit_fails_all() {
    let fixture = Fixture::new(USUAL);
    let answers = join!(fixture.ask(0, REFUSED), fixture.ask(0, 1));
    assert!(matches!(answers, ((Err(Error::Denied(_)), 10), (Ok(1), 10))), "{answers:?}");

    let (first, second) = join!(fixture.ask(0, FAILS_BATCH), fixture.ask(0, 2));
    assert!(matches!(first, (Err(Error::Unavailable(_)), 20)), "{first:?}");
    assert!(matches!(second, (Err(Error::Unavailable(_)), 20)), "{second:?}");
    assert!(matches!(fixture.ask(0, 3).await, (Ok(3), 30)));
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_refuses_at_once() {
    let fixture = Fixture::new(Sizes { capacity: 1, ..USUAL });
    let answers = join!(fixture.ask(0, 1), fixture.ask(1, 2), fixture.ask(2, 3));
    assert!(
        matches!(answers, ((Ok(1), 10), (Ok(2), 20), (Err(Error::Limit(_)), 2))),
        "{answers:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_batch_ends_by_the_deadline_of_its_oldest_request() {
    let fixture = Fixture::new(USUAL);
    let (_, oldest, newest) = join!(fixture.ask(0, 1), fixture.ask(2, 2), fixture.ask(8, HANGS));
    assert!(matches!(oldest, (Err(Error::Unavailable(_)), 1002)), "{oldest:?}");
    assert!(matches!(newest, (Err(Error::Unavailable(_)), 1002)), "{newest:?}");
}

#[tokio::test(start_paused = true)]
async fn after_a_timeout_only_requests_with_half_their_time_left_are_tried() {
    let fixture = Fixture::new(USUAL);
    let (_, stale, fresh) = join!(fixture.ask(0, HANGS), fixture.ask(499, 1), fixture.ask(500, 2));
    assert!(matches!(stale, (Err(Error::Unavailable(_)), DEADLINE_MS)), "{stale:?}");
    assert!(matches!(fresh, (Ok(2), 1010)), "{fresh:?}");
    assert_eq!(fixture.batches(), [[HANGS], [2]]);
}

#[tokio::test(start_paused = true)]
async fn the_worker_goes_on_when_every_waiting_request_was_stale() {
    let fixture = Fixture::new(USUAL);
    let (_, _, later) = join!(fixture.ask(0, HANGS), fixture.ask(1, 1), fixture.ask(2000, 2));
    assert!(matches!(later, (Ok(2), 2010)), "{later:?}");
    assert_eq!(fixture.batches(), [[HANGS], [2]]);
}

#[tokio::test(start_paused = true)]
async fn an_abandoned_request_keeps_its_permit_while_queued_and_is_not_served() {
    let fixture = Fixture::new(Sizes { permits: 2, ..USUAL });
    let abandoning = async {
        assert!(timeout(Duration::from_millis(5), fixture.ask(1, 2)).await.is_err());
        assert!(fixture.caller.serve(None).is_err());
    };
    let _ = join!(fixture.ask(0, 1), abandoning);
    assert!(matches!(fixture.ask(50, 3).await, (Ok(3), _)));
    assert_eq!(fixture.batches().concat(), [1, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_caller_with_one_permit_can_ask_again_as_soon_as_it_is_answered() {
    let fixture = Fixture::new(Sizes { permits: 1, ..USUAL });
    assert!(matches!(fixture.ask(0, 1).await, (Ok(1), _)));
    assert!(fixture.caller.serve(None).is_ok());
}

#[tokio::test(start_paused = true)]
async fn stopping_fails_the_batch_in_progress() {
    let fixture = Fixture::new(USUAL);
    let stopping = async {
        sleep(Duration::from_millis(5)).await;
        fixture.tasks.stop();
    };
    let (answer, ()) = join!(fixture.ask(0, 1), stopping);
    assert!(matches!(answer, (Err(Error::Unavailable(_)), 5)), "{answer:?}");
}
