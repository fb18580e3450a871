//! Group commit: the requests that arrive during one transaction share the next. There is no
//! timer, so a lone request waits for nothing.

#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Duration};

use aucd_access::Serving;
use aucd_model::{Error, Result};
use prometheus_client::metrics::{gauge::Gauge, histogram::Histogram};
use tokio::{
    sync::{Mutex, mpsc, oneshot},
    time::{Instant, timeout_at},
};

use crate::{
    background::BackgroundTasks,
    deadline::timed_out,
    monitoring::{FailureLog, Metrics},
};

/// A burst of up to this many requests is not worth two transactions.
const MIN_SPLIT_BATCH: usize = 128;

/// Serves one kind of request in batches.
pub(crate) trait BatchHandler: Send + Sync + 'static {
    type Request: Send + Sync;
    type Response: Send;
    /// The value of the label `queue` in metrics and in the log.
    const QUEUE: &str;
    /// How many waiting requests a worker takes for one transaction.
    const MAX_BATCH: usize;

    /// Serves the requests in one transaction, and returns one result for each, in order. The outer
    /// error fails the whole batch.
    fn commit(
        &self,
        batch: &[(Serving, Self::Request)],
    ) -> impl Future<Output = Result<Vec<Result<Self::Response>>>> + Send;
}

/// The parameters that all group-commit queues share.
pub(crate) struct QueueStarter<'a> {
    /// How many requests may wait in each queue.
    pub(crate) capacity: usize,
    /// How long after its arrival a request is answered, at the latest.
    pub(crate) deadline: Duration,
    pub(crate) metrics: &'a Metrics,
    pub(crate) tasks: &'a BackgroundTasks,
}

impl QueueStarter<'_> {
    /// Starts a queue, each of whose `workers` runs one transaction at a time.
    pub(crate) fn start<H: BatchHandler>(
        &self,
        handler: H,
        workers: usize,
    ) -> Arc<GroupCommitQueue<H>> {
        let (sender, receiver) = mpsc::channel(self.capacity);
        let queue = Arc::new(GroupCommitQueue {
            handler,
            sender,
            receiver: Mutex::new(receiver),
            deadline: self.deadline,
            depth: self.metrics.queue_depth(H::QUEUE),
            batch_size: self.metrics.batch_size(H::QUEUE),
            failures: FailureLog::new(H::QUEUE),
        });
        for _ in 0..workers {
            self.tasks.spawn(queue.clone().run_worker());
        }
        queue
    }
}

struct QueuedRequest<H: BatchHandler> {
    /// The request counts against its caller's share while this is held, even if the caller has
    /// given up.
    serving: Serving,
    request: H::Request,
    arrival: Instant,
    reply: oneshot::Sender<Result<H::Response>>,
}

pub(crate) struct GroupCommitQueue<H: BatchHandler> {
    handler: H,
    sender: mpsc::Sender<QueuedRequest<H>>,
    /// Locked by the worker that is gathering its next batch.
    receiver: Mutex<mpsc::Receiver<QueuedRequest<H>>>,
    deadline: Duration,
    depth: Gauge,
    batch_size: Histogram,
    failures: FailureLog,
}

impl<H: BatchHandler> GroupCommitQueue<H> {
    /// Returns once the request's batch has been committed, or at once if the queue is full.
    pub(crate) async fn submit(
        &self,
        serving: &Serving,
        request: H::Request,
    ) -> Result<H::Response> {
        let (reply, answer) = oneshot::channel();
        let queued =
            QueuedRequest { serving: serving.clone(), request, arrival: Instant::now(), reply };
        if self.sender.try_send(queued).is_err() {
            let capacity = self.sender.max_capacity();
            let error =
                Error::Limit(format!("overloaded: {capacity} requests are waiting; try later"));
            self.failures.record(1, &error);
            return Err(error);
        }
        answer.await.unwrap_or_else(|_| Err(Error::Unavailable("the daemon is stopping".into())))
    }

    async fn run_worker(self: Arc<Self>) {
        let mut gathered = Vec::new();
        let mut batch = Vec::new();
        let mut replies = Vec::new();
        let mut last_batch_timed_out = false;
        loop {
            self.gather(&mut gathered).await;
            if last_batch_timed_out {
                self.refuse_stale(&mut gathered);
            }
            // Every batch ends by the deadline of its oldest request, so every request is
            // answered by its own deadline, without a timer for each.
            let Some(oldest) = gathered.iter().map(|it| it.arrival).min() else { continue };
            for QueuedRequest { serving, request, reply, .. } in gathered.drain(..) {
                if !reply.is_closed() {
                    batch.push((serving, request));
                    replies.push(reply);
                }
            }
            let count = batch.len();
            self.batch_size.observe(count as f64);
            self.publish_depth();

            let outcome = timeout_at(oldest + self.deadline, self.handler.commit(&batch)).await;
            last_batch_timed_out = outcome.is_err();
            // The permits are released before the replies, since a caller may ask again at once.
            batch.clear();
            let outcome = outcome.unwrap_or_else(|_| Err(timed_out(self.deadline)));
            let results = outcome.unwrap_or_else(|error| {
                self.failures.record(count, &error);
                (0..count).map(|_| Err(error.clone())).collect()
            });
            for (reply, result) in replies.drain(..).zip(results) {
                let _ = reply.send(result);
            }
            self.publish_depth();
        }
    }

    /// Takes the requests that are waiting or, if there are none, the next ones to arrive.
    async fn gather(&self, gathered: &mut Vec<QueuedRequest<H>>) {
        let mut receiver = self.receiver.lock().await;
        let mut limit = H::MAX_BATCH;
        if receiver.is_empty() {
            gathered.extend(receiver.recv().await);
            // The first request woke this task ahead of those that came in the same packet.
            tokio::task::yield_now().await;
            // A large burst is split, so that one half can have its vectors made while the other
            // is in the database.
            limit = limit.min(MIN_SPLIT_BATCH.max(receiver.len() / 2));
        }
        for _ in 0..limit {
            let Ok(queued) = receiver.try_recv() else { break };
            gathered.push(queued);
        }
    }

    /// Fails the requests that have used up half of their time behind a batch that timed out. With
    /// them the next batch would time out too, and each timeout costs Postgres its connections.
    fn refuse_stale(&self, gathered: &mut Vec<QueuedRequest<H>>) {
        let mut refused = 0;
        for stale in gathered.extract_if(.., |it| it.arrival.elapsed() > self.deadline / 2) {
            let _ = stale.reply.send(Err(timed_out(self.deadline)));
            refused += 1;
        }
        if refused > 0 {
            self.failures.record(refused, &timed_out(self.deadline));
        }
    }

    fn publish_depth(&self) {
        self.depth.set((self.sender.max_capacity() - self.sender.capacity()) as i64);
    }
}
