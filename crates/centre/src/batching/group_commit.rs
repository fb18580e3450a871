//! Group commit: the requests that arrive during one transaction share the next. There is no
//! timer, so a lone request waits for nothing.

use std::time::Duration;

use aucd_access::Serving;
use aucd_model::{Error, Result};
use prometheus_client::metrics::{gauge::Gauge, histogram::Histogram};
use tokio::{
    sync::{Mutex, mpsc, oneshot},
    time::{Instant, timeout_at},
};

use crate::{Centre, Metrics, failure_log::FailureLog, late};

/// Up to this many requests are not worth two transactions.
const CROWD: usize = 128;

/// A kind of request that is served in batches.
pub(crate) trait Job: Sized + Send {
    type Output: Send;
    /// The label of its queue in metrics.
    const QUEUE: &str;
    const LARGEST_BATCH: usize;

    /// Serves the jobs in one transaction, with one result each, in order.
    fn commit(
        centre: &Centre,
        jobs: &[(Serving, Self)],
    ) -> impl Future<Output = Result<Vec<Result<Self::Output>>>> + Send;
}

struct Waiting<J: Job> {
    /// It keeps the caller's place taken, even if the caller has given up.
    serving: Serving,
    job: J,
    since: Instant,
    reply: oneshot::Sender<Result<J::Output>>,
}

pub(crate) struct Queue<J: Job> {
    sender: mpsc::Sender<Waiting<J>>,
    receiver: Mutex<mpsc::Receiver<Waiting<J>>>,
    depth: Gauge,
    batch_size: Histogram,
    failures: FailureLog,
}

impl<J: Job> Queue<J> {
    pub(crate) fn new(capacity: usize, metrics: &Metrics) -> Self {
        let (sender, receiver) = mpsc::channel(capacity);
        Self {
            sender,
            receiver: Mutex::new(receiver),
            depth: metrics.queue_depth(J::QUEUE),
            batch_size: metrics.batch_size(J::QUEUE),
            failures: FailureLog::new(J::QUEUE),
        }
    }

    /// The answer comes after the commit.
    pub(crate) async fn submit(&self, serving: &Serving, job: J) -> Result<J::Output> {
        let (reply, answer) = oneshot::channel();
        let waiting = Waiting { serving: serving.clone(), job, since: Instant::now(), reply };
        if self.sender.try_send(waiting).is_err() {
            let most = self.sender.max_capacity();
            let error = Error::Limit(format!("overloaded: {most} requests are waiting; try later"));
            self.failures.note(1, &error);
            return Err(error);
        }
        answer.await.unwrap_or_else(|_| Err(Error::Unavailable("the daemon is stopping".into())))
    }

    pub(crate) async fn serve(&self, centre: &Centre) {
        let deadline = centre.settings.deadline;
        let mut waiting = Vec::new();
        let mut jobs = Vec::new();
        let mut replies = Vec::new();
        let mut was_late = false;
        loop {
            self.gather(&mut waiting).await;
            if was_late && self.refuse_stale(&mut waiting, deadline) {
                continue;
            }
            // Every batch ends by the deadline of its oldest request, so every request is
            // answered by its own, with no timer for each.
            let Some(oldest) = waiting.iter().map(|it| it.since).min() else { return };
            for Waiting { serving, job, reply, .. } in
                waiting.drain(..).filter(|it| !it.reply.is_closed())
            {
                jobs.push((serving, job));
                replies.push(reply);
            }
            self.batch_size.observe(jobs.len() as f64);
            self.publish_depth();
            let outcome = timeout_at(oldest + deadline, J::commit(centre, &jobs)).await;
            was_late = outcome.is_err();
            let count = jobs.len();
            // Before the answers, after which their callers may ask again at once.
            jobs.clear();
            let results = outcome.unwrap_or_else(|_| Err(late(deadline))).unwrap_or_else(|error| {
                self.failures.note(count, &error);
                (0..count).map(|_| Err(error.clone())).collect()
            });
            for (reply, result) in replies.drain(..).zip(results) {
                let _ = reply.send(result);
            }
            self.publish_depth();
        }
    }

    /// Takes the requests that are waiting or, if there are none, the next to come.
    async fn gather(&self, batch: &mut Vec<Waiting<J>>) {
        let mut receiver = self.receiver.lock().await;
        let mut batch_limit = J::LARGEST_BATCH;
        if receiver.is_empty() {
            batch.extend(receiver.recv().await);
            // The first request woke this task ahead of those that came in the same packet.
            tokio::task::yield_now().await;
            // Of a crowd, one half can have its vectors made while the other is in the database.
            batch_limit = batch_limit.min(CROWD.max(receiver.len() / 2));
        }
        batch.extend(std::iter::from_fn(|| receiver.try_recv().ok()).take(batch_limit));
    }

    /// Those that waited behind a batch that ran out of time have little left. With them the next
    /// would run out too, and each time costs Postgres its connections. True if that was all of them.
    fn refuse_stale(&self, batch: &mut Vec<Waiting<J>>, deadline: Duration) -> bool {
        let mut refused = 0;
        for stale in batch.extract_if(.., |it| it.since.elapsed() > deadline / 2) {
            let _ = stale.reply.send(Err(late(deadline)));
            refused += 1;
        }
        if refused > 0 {
            self.failures.note(refused, &late(deadline));
        }
        refused > 0 && batch.is_empty()
    }

    fn publish_depth(&self) {
        self.depth.set((self.sender.max_capacity() - self.sender.capacity()) as i64);
    }
}
