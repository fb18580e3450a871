//! The line in which operators' calls wait. They wait here for each other, and not at the
//! database, where a crowd of them would stand before the next batch of vectors.

use std::{
    collections::HashMap,
    sync::{self, Arc, PoisonError, Weak},
};

use aucd_store::NodeName;
use tokio::sync::Mutex;

/// Each caller has a line of its own, and only its first call stands in the line of all. So
/// callers take turns, however many calls one of them has waiting.
#[derive(Default)]
pub(crate) struct Turns {
    callers: sync::Mutex<HashMap<NodeName, Weak<Mutex<()>>>>,
    all: Mutex<()>,
}

impl Turns {
    pub(crate) async fn take<T>(&self, caller: &NodeName, work: impl Future<Output = T>) -> T {
        let own_line = self.line_of(caller);
        let _first_of_own = own_line.lock().await;
        let _first_of_all = self.all.lock().await;
        work.await
    }

    fn line_of(&self, caller: &NodeName) -> Arc<Mutex<()>> {
        let mut callers = self.callers.lock().unwrap_or_else(PoisonError::into_inner);
        callers.get(caller).and_then(Weak::upgrade).unwrap_or_else(|| {
            callers.retain(|_, line| line.strong_count() > 0);
            let line = Arc::default();
            callers.insert(caller.clone(), Arc::downgrade(&line));
            line
        })
    }
}
