//! What a node holds for one subscriber, and for one procedure.

use std::{collections::VecDeque, time::Duration};

use aucd_aka::Imsi;
use aucd_api::AccessType;

use crate::{Link, SecurityContext, Ticket, Tmsi, Vector};

#[derive(Default)]
pub(crate) struct Visitor {
    /// The unused vectors, which are used first in, first out (TS 33.102 6.3.3).
    pub(crate) unused_vectors: VecDeque<Vector>,
    pub(crate) context: Option<SecurityContext>,
    /// A request to the home network that is not answered yet, and when to give it up.
    pub(crate) pending: Option<(Ticket, Duration)>,
    /// The one link on which the subscriber is being authenticated.
    pub(crate) link: Option<Link>,
}

impl Visitor {
    /// Seven means "no key", so identifiers go round 0 to 6.
    pub(crate) fn next_ksi(&self) -> u8 {
        self.context.as_ref().map_or(0, |context| (context.ksi() % 7 + 1) % 7)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.unused_vectors.is_empty()
            && self.context.is_none()
            && self.pending.is_none()
            && self.link.is_none()
    }
}

pub(crate) struct Procedure {
    pub(crate) step: Step,
    pub(crate) deadline: Duration,
    pub(crate) access_type: AccessType,
    /// Whom the node takes the phone for.
    pub(crate) imsi: Option<Imsi>,
    /// Whether `imsi` rests on a TMSI, and so could be a mistake.
    pub(crate) is_by_tmsi: bool,
    /// Whether this is a re-attempt after a failure (TS 33.102 6.3.6.1).
    pub(crate) is_reattempt: bool,
    pub(crate) has_resynchronised: bool,
}

/// What a procedure waits for.
pub(crate) enum Step {
    PreviousNode,
    /// The phone's IMSI. This holds the failure that made the node doubt a TMSI, if that is why it
    /// asks.
    Identity(Option<crate::Failure>),
    Vectors,
    Response {
        vector: Vector,
        ksi: u8,
        transmissions: u8,
    },
    TmsiStored(Tmsi),
    TmsiDeleted,
}
