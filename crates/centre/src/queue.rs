//! Group commit: the requests that arrive during one transaction share the next. There is no
//! timer, so a lone request waits for nothing.

use prometheus_client::metrics::{gauge::Gauge, histogram::Histogram};
use tokio::{
    sync::{Mutex, mpsc, oneshot},
    time::{Instant, timeout_at},
};

use crate::{Centre, Error, Metrics, Result, failure_log::FailureLog};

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
        jobs: &[Self],
    ) -> impl Future<Output = Result<Vec<Result<Self::Output>>>> + Send;
}

struct Waiting<J: Job> {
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
        let (depth, batch_size) = metrics.queue(J::QUEUE);
        Self {
            sender,
            receiver: Mutex::new(receiver),
            depth,
            batch_size,
            failures: FailureLog::new(J::QUEUE),
        }
    }

    /// The answer comes after the commit.
    pub(crate) async fn submit(&self, job: J) -> Result<J::Output> {
        let (reply, answer) = oneshot::channel();
        if self.sender.try_send(Waiting { job, since: Instant::now(), reply }).is_err() {
            let most = self.sender.max_capacity();
            let error = Error::Limit(format!("overloaded: {most} requests are waiting; try later"));
            self.failures.note(1, &error);
            return Err(error);
        }
        answer.await.unwrap_or_else(|_| Err(Error::unavailable("the daemon is stopping".into())))
    }

    pub(crate) async fn serve(&self, centre: &Centre) {
        let deadline = centre.settings.deadline;
        let (mut waiting, mut jobs, mut replies) = (Vec::new(), Vec::new(), Vec::new());
        loop {
            self.gather(&mut waiting).await;
            // Every batch ends by the deadline of its oldest request, so every request is
            // answered by its own, with no timer for each.
            let Some(oldest) = waiting.iter().map(|it| it.since).min() else { return };
            for Waiting { job, reply, .. } in waiting.drain(..).filter(|it| !it.reply.is_closed()) {
                jobs.push(job);
                replies.push(reply);
            }
            self.batch_size.observe(jobs.len() as f64);
            self.publish_depth();
            let outcome = timeout_at(oldest + deadline, J::commit(centre, &jobs)).await;
            match outcome.unwrap_or_else(|_| Err(Error::late(deadline))) {
                Ok(results) => {
                    replies.drain(..).zip(results).for_each(|(to, it)| drop(to.send(it)))
                }
                Err(error) => {
                    self.failures.note(jobs.len(), &error);
                    replies.drain(..).for_each(|to| drop(to.send(Err(error.clone()))));
                }
            }
            jobs.clear();
            self.publish_depth();
        }
    }

    /// Takes the requests that are waiting or, if there are none, the next to come.
    async fn gather(&self, batch: &mut Vec<Waiting<J>>) {
        let (mut receiver, mut share) = (self.receiver.lock().await, J::LARGEST_BATCH);
        if receiver.is_empty() {
            batch.extend(receiver.recv().await);
            // The first request woke this task ahead of those that came in the same packet.
            tokio::task::yield_now().await;
            // Of a crowd, one half can have its vectors made while the other is in the database.
            share = share.min(CROWD.max(receiver.len() / 2));
        }
        batch.extend(std::iter::from_fn(|| receiver.try_recv().ok()).take(share));
    }

    fn publish_depth(&self) {
        self.depth.set((self.sender.max_capacity() - self.sender.capacity()) as i64);
    }
}
