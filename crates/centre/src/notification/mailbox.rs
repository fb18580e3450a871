//! The events that wait for one connection.

use std::{
    collections::HashSet,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use aucd_model::{
    CancelReason, Cancellation, ContextRecord, Error, Location, LocationKind, Result, Subscription,
};
use futures_util::{Stream, stream};
use tokio::sync::mpsc;

/// How many events may wait for one connection.
const CAPACITY: usize = 4096;
const ROOM_POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Something that a serving node has to be told.
#[derive(Clone, Debug)]
pub enum NodeEvent {
    /// Cancel Location. If the subscription was withdrawn, the cancellation is stored as pending,
    /// and comes again on a later connection until it is [confirmed](super::Watcher::confirm).
    Cancel(Cancellation),
    /// The data of a subscriber at this location has changed.
    Changed { kind: LocationKind, location: Location, subscription: Box<Subscription> },
    /// The data of a subscriber with SDM subscriptions has changed. Only the stream of
    /// [`watch_for_callbacks`](super::Notification::watch_for_callbacks) has this event.
    SdmDataChanged { subscription: Box<Subscription>, sdm_subscriptions: Vec<ContextRecord> },
}

pub(super) struct Mailbox {
    /// The kinds of node that the connection serves.
    pub(super) kinds: &'static [LocationKind],
    sender: mpsc::Sender<NodeEvent>,
    /// Whether an event has been lost since the connection was last told so.
    has_overflowed: AtomicBool,
    /// The pending cancellations that were sent to this mailbox, so that it gets each only once.
    sent_cancellations: Mutex<HashSet<Cancellation>>,
}

impl Mailbox {
    /// Returns a new mailbox, and the stream from which its connection takes the events.
    pub(super) fn open(
        kinds: &'static [LocationKind],
    ) -> (Arc<Self>, impl Stream<Item = Result<NodeEvent>> + Send) {
        let (sender, mut receiver) = mpsc::channel(CAPACITY);
        let mailbox = Arc::new(Self {
            kinds,
            sender,
            has_overflowed: AtomicBool::new(false),
            sent_cancellations: Mutex::default(),
        });
        let shared = mailbox.clone();
        let events = stream::poll_fn(move |context| {
            if receiver.is_empty() && shared.has_overflowed.swap(false, Ordering::Relaxed) {
                let lost = Error::Limit(format!("more than {CAPACITY} events were left unread"));
                return Some(Err(lost)).into();
            }
            receiver.poll_recv(context).map(|event| event.map(Ok))
        });
        (mailbox, events)
    }

    pub(super) fn send(&self, event: NodeEvent) {
        if let NodeEvent::Cancel(cancellation) = &event
            && is_stored(cancellation)
            && !self.sent_cancellations().insert(cancellation.clone())
        {
            return;
        }
        match self.sender.try_send(event).map_err(|refused| refused.into_inner()) {
            Ok(()) => {}
            // A stored cancellation is not lost, since the next poll finds it again.
            Err(NodeEvent::Cancel(cancellation)) if is_stored(&cancellation) => {
                self.forget_cancellation(&cancellation);
            }
            Err(_) => self.has_overflowed.store(true, Ordering::Relaxed),
        }
    }

    /// Whether the mailbox can take an event that could also be sent later. Half of it is kept for
    /// the events that would be lost.
    pub(super) fn has_room(&self) -> bool {
        self.sender.capacity() > CAPACITY / 2
    }

    pub(super) async fn wait_for_room(&self) {
        while !self.has_room() && !self.sender.is_closed() {
            tokio::time::sleep(ROOM_POLL_INTERVAL).await;
        }
    }

    /// Whether the connection's protocol carries what a plan holds. Diameter does, but an SGSN on
    /// GSUP or gRPC is told nothing of plans.
    pub(super) fn wants_plan_changes(&self) -> bool {
        self.kinds.contains(&LocationKind::Mme)
    }

    /// Lets this pending cancellation be sent again.
    pub(super) fn forget_cancellation(&self, cancellation: &Cancellation) {
        self.sent_cancellations().remove(cancellation);
    }

    /// Frees the memory of the sent cancellations that are no longer in the store.
    pub(super) fn forget_cancellations(&self, is_gone: impl Fn(&Cancellation) -> bool) {
        self.sent_cancellations().retain(|cancellation| !is_gone(cancellation));
    }

    fn sent_cancellations(&self) -> MutexGuard<'_, HashSet<Cancellation>> {
        self.sent_cancellations.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether the store keeps this cancellation as pending until its node has confirmed it.
pub(super) fn is_stored(cancellation: &Cancellation) -> bool {
    cancellation.reason() == CancelReason::Withdrawn
}
