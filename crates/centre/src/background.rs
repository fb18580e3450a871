//! Tasks that run until the daemon stops.

use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

/// A group of tasks that are stopped together. A clone spawns into the same group.
#[derive(Clone, Default)]
pub(crate) struct BackgroundTasks {
    stopped: CancellationToken,
}

impl BackgroundTasks {
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        // With one type of future, tokio's task machinery is compiled once for all the tasks.
        let task: BoxFuture<'static, ()> = Box::pin(task);
        tokio::spawn(self.stopped.clone().run_until_cancelled_owned(task));
    }

    /// Drops each task at the point where it waits.
    pub(crate) fn stop(&self) {
        self.stopped.cancel();
    }
}
