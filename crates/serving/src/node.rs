//! A VLR, an SGSN or an MME, as far as authentication goes.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use aucd_aka::{Imsi, Rand, SyncFailure};
use aucd_api::{AccessType, FailureCause};
use rand::CryptoRng;

use crate::{
    Area, Downlink, FailureReport, Identity, Kind, Link, SecurityContext, Ticket, Tmsi, Transfer,
    Uplink, Vector,
    tmsi::Tmsis,
    visitor::{Procedure, Step, Visitor},
};

/// How long the node waits for any answer.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(6);
const TRANSMISSIONS: u8 = 5;

/// Something for the caller to do, or to know.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    Send(Link, Downlink),
    /// Ask the home network for vectors, and pass its answer to [`Node::take_vectors`].
    RequestVectors(Ticket, Option<SyncFailure>),
    ReportFailure(FailureReport),
    /// Call [`Node::hand_over`] at the node of that area, and pass its answer to
    /// [`Node::take_over`].
    AskPreviousNode(Link, Area, Tmsi),
    /// Start ciphering before sending the new TMSI that follows.
    Authenticated(Link, Imsi, SecurityContext),
    Failed(Link, Failure),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Failure {
    WrongResponse,
    /// The phone did not accept the network.
    NetworkRefused,
    /// The phone refused a vector from after a resynchronisation too.
    OutOfSync,
    /// The home network gave no vectors.
    NoVectors,
    NoAnswer,
    /// The subscriber turned up on another link, or was forgotten or handed over.
    Superseded,
}

/// A serving node. In every method, `now` is the time since any fixed moment.
pub struct Node<R> {
    kind: Kind,
    area: Area,
    rng: R,
    now: Duration,
    visitors: BTreeMap<Imsi, Visitor>,
    procedures: BTreeMap<Link, Procedure>,
    tmsis: Tmsis,
    tickets: u64,
    outputs: VecDeque<Output>,
}

impl<R: CryptoRng> Node<R> {
    pub fn new(kind: Kind, area: Area, rng: R) -> Self {
        Self {
            kind,
            area,
            rng,
            now: Duration::ZERO,
            visitors: BTreeMap::new(),
            procedures: BTreeMap::new(),
            tmsis: Tmsis::default(),
            tickets: 0,
            outputs: VecDeque::new(),
        }
    }

    /// The next output. After each of the other methods, call this until it gives `None`.
    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Starts authenticating a phone. It ends in [`Output::Authenticated`] or [`Output::Failed`].
    pub fn authenticate(
        &mut self,
        link: Link,
        identity: Identity,
        access_type: AccessType,
        now: Duration,
    ) {
        self.now = now;
        let mut procedure = self.open(link, access_type, Step::Vectors);
        procedure.is_by_tmsi = matches!(identity, Identity::Temporary(..));
        match identity {
            Identity::Permanent(imsi) => self.proceed(link, procedure, imsi),
            Identity::Temporary(area, tmsi) if area == self.area => {
                match self.tmsis.confirm(tmsi) {
                    Some(imsi) => self.proceed(link, procedure, imsi),
                    None => self.ask_identity(link, procedure, None),
                }
            }
            // A TMSI is looked up here or at the previous node (TS 33.102 6.1.4).
            Identity::Temporary(area, tmsi) => {
                self.outputs.push_back(Output::AskPreviousNode(link, area, tmsi));
                self.wait(link, procedure, Step::PreviousNode);
            }
        }
    }

    /// A message that the node is not waiting for is ignored, an unsolicited synchronisation
    /// failure among them (TS 33.102 6.3.5).
    pub fn receive(&mut self, link: Link, message: Uplink, now: Duration) {
        self.now = now;
        let Some(mut procedure) = self.procedures.remove(&link) else { return };
        let step = std::mem::replace(&mut procedure.step, Step::Vectors);
        match (step, message, procedure.imsi) {
            (Step::Identity(Some(failure)), Uplink::Identity(imsi), tried)
                if tried == Some(imsi) =>
            {
                self.fail(link, &procedure, failure);
            }
            (Step::Identity(failure), Uplink::Identity(imsi), _) => {
                self.detach(link, &procedure);
                (procedure.is_by_tmsi, procedure.is_reattempt) = (false, failure.is_some());
                procedure.has_resynchronised = false;
                self.proceed(link, procedure, imsi);
            }
            // `Res` compares in constant time.
            (Step::Response { vector, ksi, .. }, Uplink::Response(res), Some(imsi))
                if *vector.parts().2 == res =>
            {
                let context = vector.into_context(ksi);
                self.visitors.entry(imsi).or_default().context = Some(context.clone());
                self.outputs.push_back(Output::Authenticated(link, imsi, context));
                let tmsi = self.tmsis.offer(imsi, &self.kind, &mut self.rng);
                self.outputs.push_back(Output::Send(link, Downlink::NewTmsi(self.area, tmsi)));
                self.wait(link, procedure, Step::TmsiStored(tmsi));
            }
            (Step::Response { vector, .. }, Uplink::Response(_), Some(imsi)) => {
                self.report(link, procedure, imsi, Failure::WrongResponse, vector.parts().0);
            }
            (Step::Response { vector, .. }, Uplink::MacFailure | Uplink::NotForEps, Some(imsi)) => {
                self.report(link, procedure, imsi, Failure::NetworkRefused, vector.parts().0);
            }
            (Step::Response { .. }, Uplink::SyncFailure(_), _) if procedure.has_resynchronised => {
                self.fail(link, &procedure, Failure::OutOfSync);
            }
            (Step::Response { vector, .. }, Uplink::SyncFailure(auts), Some(imsi)) => {
                (procedure.has_resynchronised, procedure.is_reattempt) = (true, true);
                self.request_vectors(imsi, Some(SyncFailure { rand: vector.parts().0, auts }));
                self.wait(link, procedure, Step::Vectors);
            }
            (Step::TmsiStored(tmsi), Uplink::TmsiStored, _) => {
                self.tmsis.confirm(tmsi);
                self.detach(link, &procedure);
            }
            (Step::TmsiDeleted, Uplink::TmsiDeleted, Some(imsi)) => self.tmsis.release(imsi),
            (step, ..) => drop(self.procedures.insert(link, Procedure { step, ..procedure })),
        }
    }

    /// The home network's answer: its vectors in their order, or none if it refused.
    pub fn take_vectors(&mut self, ticket: Ticket, vectors: Vec<Vector>, now: Duration) {
        self.now = now;
        let Some(visitor) = self.visitors.get_mut(&ticket.imsi) else { return };
        if visitor.pending.take_if(|(pending, _)| *pending == ticket).is_none() {
            return;
        }
        visitor.unused_vectors = vectors.into();
        let has_none = visitor.unused_vectors.is_empty();
        match visitor.link.and_then(|link| self.procedures.remove_entry(&link)) {
            Some((link, procedure)) if has_none => self.fail(link, &procedure, Failure::NoVectors),
            Some((link, procedure)) => self.proceed(link, procedure, ticket.imsi),
            None => self.tidy(ticket.imsi),
        }
    }

    /// Gives a subscriber's data to its new node (TS 33.102 6.3.4, step 2), and deletes it here.
    pub fn hand_over(&mut self, tmsi: Tmsi) -> Option<Transfer> {
        let imsi = self.tmsis.confirm(tmsi)?;
        let Visitor { unused_vectors, context, .. } = self.remove(imsi);
        Some(Transfer { imsi, vectors: unused_vectors.into(), context })
    }

    /// Takes the previous node's answer (TS 33.102 6.3.4, step 3). With `None`, the phone is asked
    /// for its IMSI.
    pub fn take_over(&mut self, link: Link, transfer: Option<Transfer>, now: Duration) {
        self.now = now;
        let is_waiting =
            self.procedures.get(&link).is_some_and(|it| matches!(it.step, Step::PreviousNode));
        let Some(procedure) = is_waiting.then(|| self.procedures.remove(&link)).flatten() else {
            return;
        };
        let Some(Transfer { imsi, vectors, context }) = transfer else {
            return self.ask_identity(link, procedure, None);
        };
        let visitor = self.visitors.entry(imsi).or_default();
        (visitor.unused_vectors, visitor.context) = (vectors.into(), context);
        self.proceed(link, procedure, imsi);
    }

    /// Retransmits, and gives up on, what has had no answer. To be called about once a second.
    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        let overdue = self
            .visitors
            .values()
            .filter_map(|it| it.pending)
            .filter(|(_, deadline)| *deadline <= now);
        for (ticket, _) in overdue.collect::<Vec<_>>() {
            self.take_vectors(ticket, Vec::new(), now);
        }
        let is_overdue =
            |_: &Link, it: &mut Procedure| it.deadline <= now && !matches!(it.step, Step::Vectors);
        for (link, mut procedure) in self.procedures.extract_if(.., is_overdue).collect::<Vec<_>>()
        {
            match std::mem::replace(&mut procedure.step, Step::Vectors) {
                Step::PreviousNode => self.ask_identity(link, procedure, None),
                Step::Response { vector, ksi, transmissions } if transmissions < TRANSMISSIONS => {
                    self.challenge(link, procedure, vector, ksi, transmissions);
                }
                // Both the old and the new TMSI stay valid (6.1.3).
                Step::TmsiStored(_) | Step::TmsiDeleted => self.detach(link, &procedure),
                // An abandoned vector goes with its step (6.3.3).
                _ => self.fail(link, &procedure, Failure::NoAnswer),
            }
        }
    }

    /// The IMSI while the phone's TMSI is in doubt (TS 33.102 6.1.3).
    pub fn paging_identity(&self, imsi: Imsi) -> Identity {
        let tmsi = self.tmsis.certain(imsi);
        tmsi.map_or(Identity::Permanent(imsi), |tmsi| Identity::Temporary(self.area, tmsi))
    }

    /// For a phone that has answered paging by its IMSI: clears the doubt (TS 33.102 6.1.3).
    pub fn delete_tmsi(&mut self, link: Link, imsi: Imsi, now: Duration) {
        self.now = now;
        let procedure = Procedure {
            imsi: Some(imsi),
            ..self.open(link, AccessType::Unspecified, Step::TmsiDeleted)
        };
        self.outputs.push_back(Output::Send(link, Downlink::DeleteTmsi));
        self.wait(link, procedure, Step::TmsiDeleted);
    }

    /// Deletes all that is held for a subscriber, as on a cancellation. Nothing else does.
    pub fn forget(&mut self, imsi: Imsi) {
        self.remove(imsi);
    }

    pub fn unused_vectors(&self, imsi: Imsi) -> usize {
        self.visitors.get(&imsi).map_or(0, |visitor| visitor.unused_vectors.len())
    }

    /// A procedure for the link, in place of any that it had.
    fn open(&mut self, link: Link, access_type: AccessType, step: Step) -> Procedure {
        if let Some(old) = self.procedures.remove(&link) {
            self.detach(link, &old);
        }
        let (is_by_tmsi, is_reattempt, has_resynchronised) = (false, false, false);
        Procedure {
            step,
            deadline: self.now,
            access_type,
            imsi: None,
            is_by_tmsi,
            is_reattempt,
            has_resynchronised,
        }
    }

    /// Challenges with the next vector, or waits for some. While the home network has not
    /// answered, no challenge goes out (TS 33.102 6.3.5).
    fn proceed(&mut self, link: Link, mut procedure: Procedure, imsi: Imsi) {
        procedure.imsi = Some(imsi);
        let other = self.visitors.entry(imsi).or_default().link.replace(link);
        self.supersede(other.filter(|other| *other != link));
        let visitor = self.visitors.entry(imsi).or_default();
        if visitor.pending.is_none() {
            let ksi = visitor.next_ksi();
            match visitor.unused_vectors.pop_front() {
                Some(vector) => return self.challenge(link, procedure, vector, ksi, 0),
                None => self.request_vectors(imsi, None),
            }
        }
        self.wait(link, procedure, Step::Vectors);
    }

    fn challenge(&mut self, link: Link, procedure: Procedure, vector: Vector, ksi: u8, sent: u8) {
        let (rand, autn, _) = vector.parts();
        self.outputs.push_back(Output::Send(link, Downlink::Challenge { rand, autn, ksi }));
        self.wait(link, procedure, Step::Response { vector, ksi, transmissions: sent + 1 });
    }

    fn request_vectors(&mut self, imsi: Imsi, sync_failure: Option<SyncFailure>) {
        self.tickets += 1;
        let (ticket, visitor) =
            (Ticket { imsi, number: self.tickets }, self.visitors.entry(imsi).or_default());
        visitor.unused_vectors.clear();
        visitor.pending = Some((ticket, self.now + RESPONSE_TIMEOUT));
        self.outputs.push_back(Output::RequestVectors(ticket, sync_failure));
    }

    /// Reports a failure (TS 33.102 6.3.6). A TMSI may have led to the wrong subscriber, so the
    /// IMSI is asked for.
    fn report(
        &mut self,
        link: Link,
        procedure: Procedure,
        imsi: Imsi,
        failure: Failure,
        rand: Rand,
    ) {
        let cause = match failure {
            Failure::WrongResponse => FailureCause::WrongUserResponse,
            _ => FailureCause::WrongNetworkSignature,
        };
        let Procedure { access_type, is_reattempt: reattempt, .. } = procedure;
        self.outputs.push_back(Output::ReportFailure(FailureReport {
            imsi,
            cause,
            access_type,
            reattempt,
            rand,
        }));
        match procedure.is_by_tmsi {
            true => self.ask_identity(link, procedure, Some(failure)),
            false => self.fail(link, &procedure, failure),
        }
    }

    fn ask_identity(&mut self, link: Link, procedure: Procedure, failure: Option<Failure>) {
        self.outputs.push_back(Output::Send(link, Downlink::IdentityRequest));
        self.wait(link, procedure, Step::Identity(failure));
    }

    fn wait(&mut self, link: Link, procedure: Procedure, step: Step) {
        self.procedures
            .insert(link, Procedure { step, deadline: self.now + RESPONSE_TIMEOUT, ..procedure });
    }

    fn fail(&mut self, link: Link, procedure: &Procedure, failure: Failure) {
        self.detach(link, procedure);
        self.outputs.push_back(Output::Failed(link, failure));
    }

    fn supersede(&mut self, link: Option<Link>) {
        let Some((link, procedure)) = link.and_then(|link| self.procedures.remove_entry(&link))
        else {
            return;
        };
        if !matches!(procedure.step, Step::TmsiStored(_)) {
            self.outputs.push_back(Output::Failed(link, Failure::Superseded));
        }
    }

    fn detach(&mut self, link: Link, procedure: &Procedure) {
        let Some(imsi) = procedure.imsi else { return };
        self.visitors.entry(imsi).or_default().link.take_if(|it| *it == link);
        self.tidy(imsi);
    }

    fn tidy(&mut self, imsi: Imsi) {
        if self.visitors.get(&imsi).is_some_and(Visitor::is_empty) {
            self.visitors.remove(&imsi);
        }
    }

    fn remove(&mut self, imsi: Imsi) -> Visitor {
        self.tmsis.release(imsi);
        let visitor = self.visitors.remove(&imsi).unwrap_or_default();
        self.supersede(visitor.link);
        visitor
    }
}
