//! Back-pressure, which bounds the memory and the work that one connection can take.
//!
//! | Limit | When it is reached |
//! |---|---|
//! | [`MAX_REQUESTS_IN_PROGRESS`] | Requests stay in the backlog |
//! | [`Conversation::MAX_BACKLOG_BYTES`] | Reading stops, so TCP holds the peer back |
//! | [`MAX_UNSENT_BYTES`] | Reading stops, and no request or event is taken |

use std::time::Instant;

use super::{Answer, Conversation, Input};
use crate::MAX_REQUESTS_IN_PROGRESS;

/// How much output may wait for a peer that is slow to read it.
const MAX_UNSENT_BYTES: usize = 256 << 10;

/// A conversation, and the limits on what goes into it and comes out of it.
pub struct FlowControl<C> {
    conversation: C,
    requests_in_progress: usize,
}

impl<C: Conversation> FlowControl<C> {
    pub fn new(conversation: C) -> Self {
        Self { conversation, requests_in_progress: 0 }
    }

    pub fn handle(&mut self, input: Input<C>, now: Instant) -> Result<(), C::Closed> {
        if let Input::Answer(Answer::Served(_)) = input {
            self.requests_in_progress -= 1;
        }
        self.conversation.handle(input, now)
    }

    /// The next work that may start. `is_ready` is false while the database is unavailable. The
    /// requests that cannot start are then rejected: they would only grow stale in the backlog, and
    /// stop the reading.
    pub fn next_work(&mut self, is_ready: bool) -> Option<C::Work> {
        let may_start = self.requests_in_progress < MAX_REQUESTS_IN_PROGRESS;
        while (may_start || !is_ready)
            && self.conversation.control_work().is_empty()
            && self.has_room_for_output()
            && let Some(request) = self.conversation.next_request()
        {
            if may_start {
                self.requests_in_progress += 1;
                return Some(request.into());
            }
            self.conversation.reject(request);
        }
        if self.requests_in_progress == 0 && self.conversation.backlog_bytes() == 0 {
            self.conversation.on_all_answered();
        }
        self.conversation.control_work().pop_front()
    }

    pub fn unsent(&mut self) -> &mut Vec<u8> {
        self.conversation.unsent()
    }

    pub fn wants_bytes(&mut self) -> bool {
        self.has_room_for_output()
            && self.conversation.backlog_bytes() < C::MAX_BACKLOG_BYTES
            && self.conversation.accepts_bytes()
    }

    pub fn wants_events(&mut self) -> bool {
        self.has_room_for_output() && self.conversation.accepts_events()
    }

    /// Why the connection should end now, if it should. It never ends with a request in progress.
    pub fn finished(&mut self) -> Option<C::Closed> {
        if self.requests_in_progress > 0 {
            return None;
        }
        self.conversation.finished()
    }

    fn has_room_for_output(&mut self) -> bool {
        self.conversation.unsent().len() < MAX_UNSENT_BYTES
    }
}
