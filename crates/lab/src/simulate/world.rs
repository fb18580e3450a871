//! Phones and nodes, and the links between them, on which faults happen. Time is simulated.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use aucd_aka::{Imsi, Named, Profile, Secret, SyncFailure, Usim};
use aucd_serving::{
    AccessType, Algorithm, Area, Credentials, Downlink, FailureReport, Home, Kind, Link, Node,
    OperatorKey, Output, Phone, Plmn, Ticket, Uplink,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Map, Value};
use tonic::transport::Channel;

use super::{
    NAME,
    ladder::{self, Arrow},
    records::Events,
};

/// Two VLRs, two SGSNs and two MMEs, in this order.
pub const NODES: usize = 6;
/// How long a lost message is waited for, which is longer than a node waits for any answer.
const LOSS_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Fault {
    #[strum(serialize = "radio_messages_lost")]
    RadioLoss,
    #[strum(serialize = "home_answers_lost")]
    HomeLoss,
    #[strum(serialize = "cards_jumped_ahead")]
    Jump,
    #[strum(serialize = "challenges_replayed")]
    Replay,
    #[strum(serialize = "wrong_keys")]
    WrongKey,
    #[strum(serialize = "wrong_responses")]
    WrongResponse,
}

pub struct Site {
    name: String,
    kind: Kind,
    pub node: Node<StdRng>,
    pub home: Home,
}

struct Card {
    imsi: Imsi,
    phone: Phone,
    /// The last challenge that the phone accepted, and the kind of node that sent it.
    overheard: Option<(Kind, Downlink)>,
}

pub struct World {
    pub sites: Vec<Site>,
    pub sent: Events,
    /// The drawing of the messages so far, if one is wanted.
    pub ladder: Option<String>,
    cards: Vec<Card>,
    batch: u32,
    rng: StdRng,
    now: Duration,
    succeeded: u64,
    failed: u64,
    faults: BTreeMap<Fault, u64>,
}

/// One authentication in progress.
struct Attempt {
    card: usize,
    site: usize,
    /// The fault that this attempt is to meet. It becomes `None` once it has happened.
    fault: Option<Fault>,
    impostor: Option<Phone>,
    challenge: Option<Downlink>,
}

impl World {
    pub fn new(channel: &Channel, usims: Vec<(Imsi, Usim)>, batch: u32, mut rng: StdRng) -> Self {
        let mme = Kind::Mme(Plmn::new("001", "01").expect("the test network"));
        let kinds = [("vlr", Kind::Vlr), ("sgsn", Kind::Sgsn), ("mme", mme)];
        let site = |site_index: usize| {
            let (label, kind) = kinds[site_index / 2].clone();
            let name = format!("{NAME}/{label}-{}", site_index % 2 + 1);
            let node = Node::new(kind.clone(), Area(site_index as u32), StdRng::from_rng(&mut rng));
            Site { home: Home::new(channel.clone(), &name, kind.clone()), name, kind, node }
        };
        let card = |(imsi, usim)| Card { imsi, phone: Phone::new(imsi, usim), overheard: None };
        Self {
            sites: (0..NODES).map(site).collect(),
            sent: Events::default(),
            ladder: None,
            cards: usims.into_iter().map(card).collect(),
            batch,
            rng,
            now: Duration::ZERO,
            succeeded: 0,
            failed: 0,
            faults: BTreeMap::new(),
        }
    }

    pub fn summary(&self) -> Map<String, Value> {
        let totals = [
            ("cards", self.cards.len() as u64),
            ("succeeded", self.succeeded),
            ("failed", self.failed),
        ];
        let faults =
            Fault::ALL.iter().map(|it| (it.name(), self.faults.get(it).copied().unwrap_or(0)));
        totals.into_iter().chain(faults).map(|(name, count)| (name.into(), count.into())).collect()
    }

    /// Runs one authentication to its end, and says whether it succeeded.
    pub async fn authenticate(
        &mut self,
        card: usize,
        site: usize,
        fault: Option<Fault>,
    ) -> Result<bool> {
        let mut attempt = Attempt { card, site, fault, impostor: None, challenge: None };
        self.prepare(&mut attempt)?;
        let (link, kind) = (Link(card as u64), self.sites[site].kind.clone());
        let identity = attempt.impostor.as_ref().unwrap_or(&self.cards[card].phone).identity(&kind);
        self.draw(Arrow::FromPhone, || ladder::identity(identity));
        let access = if kind == Kind::Vlr { AccessType::Call } else { AccessType::ServiceRequest };
        self.sites[site].node.authenticate(link, identity, access, self.now);

        let mut outcome = None;
        loop {
            match (self.sites[site].node.poll(), outcome) {
                (None, Some(has_succeeded)) => {
                    self.cards[card].phone.end_authentication(&kind);
                    *if has_succeeded { &mut self.succeeded } else { &mut self.failed } += 1;
                    return Ok(has_succeeded);
                }
                (None, None) => {
                    self.draw(Arrow::Note, || "no answer in time".into());
                    self.now += LOSS_TIMEOUT;
                    self.sites[site].node.tick(self.now);
                }
                (Some(output), _) => {
                    outcome = self.carry_out(output, &mut attempt).await?.or(outcome)
                }
            }
        }
    }

    /// Injects the faults that come before the first message.
    fn prepare(&mut self, attempt: &mut Attempt) -> Result<()> {
        let profile = Profile::default();
        if self.strikes(attempt, Fault::Jump) {
            let usim = self.cards[attempt.card].phone.usim_mut();
            usim.jump_to(usim.sqn_ms().advanced(self.rng.random_range(100..10_000), &profile));
        } else if self.strikes(attempt, Fault::WrongKey) {
            let mut key = || Secret::<16>::generate(&mut self.rng).expose()[..].try_into();
            let keys =
                Credentials::new(Algorithm::Milenage, key()?, OperatorKey::Opc(key()?), &profile)?;
            attempt.impostor =
                Some(Phone::new(self.cards[attempt.card].imsi, Usim::new(keys, profile)?));
        }
        Ok(())
    }

    /// Carries out one output of a node. Returns `Some` once it is known whether the authentication
    /// succeeded.
    async fn carry_out(&mut self, output: Output, attempt: &mut Attempt) -> Result<Option<bool>> {
        match output {
            Output::Send(link, message) => {
                if let Some(answer) = self.radio(message, attempt)? {
                    self.sites[attempt.site].node.receive(link, answer, self.now);
                }
            }
            Output::RequestVectors(ticket, failure) => self.fetch(ticket, failure, attempt).await?,
            Output::ReportFailure(report) => self.report(report, attempt.site).await?,
            Output::AskPreviousNode(link, Area(old), tmsi) => {
                let transfer = self.sites[old as usize].node.hand_over(tmsi);
                let vectors = transfer.as_ref().map_or(0, |it| it.vectors.len());
                self.draw(Arrow::Note, || format!("takes {vectors} vectors from the old node"));
                self.sites[attempt.site].node.take_over(link, transfer, self.now);
            }
            Output::Authenticated(_, imsi, keys) => {
                let (card, kind) = (&mut self.cards[attempt.card], &self.sites[attempt.site].kind);
                ensure!(attempt.impostor.is_none(), "a card with another key passed as {imsi}");
                ensure!(
                    card.phone.context(kind) == Some(&keys),
                    "{imsi} and its node hold different keys"
                );
                card.overheard = attempt.challenge.take().map(|it| (kind.clone(), it));
                self.draw(Arrow::Note, || "authenticated: both hold the keys".into());
                return Ok(Some(true));
            }
            Output::Failed(_, why) => {
                self.draw(Arrow::Note, || format!("failed: {why:?}"));
                return Ok(Some(false));
            }
            other => bail!("the simulator does not know {other:?}"),
        }
        Ok(None)
    }

    /// Carries a message to the phone, and its answer back.
    fn radio(&mut self, message: Downlink, attempt: &mut Attempt) -> Result<Option<Uplink>> {
        self.draw(Arrow::ToPhone, || ladder::downlink(&message));
        let mut heard = (self.sites[attempt.site].kind.clone(), message.clone());
        let (is_challenge, mut is_replay) = (matches!(message, Downlink::Challenge { .. }), false);
        if is_challenge {
            attempt.challenge = Some(message);
            let old = self.cards[attempt.card].overheard.clone();
            if let Some(old) = old.filter(|_| self.strikes(attempt, Fault::Replay)) {
                self.draw(Arrow::ToPhone, || format!("in its place: {}", ladder::downlink(&old.1)));
                (heard, is_replay) = (old, true);
            }
        }
        let phone = attempt.impostor.as_mut().unwrap_or(&mut self.cards[attempt.card].phone);
        let mut answer = phone.receive(&heard.0, &heard.1);
        if let Uplink::Response(res) = &mut answer {
            ensure!(!is_replay, "a card accepted a challenge twice");
            if self.strikes(attempt, Fault::WrongResponse) {
                *res = self.rng.random::<[u8; 8]>()[..].try_into()?;
            }
        }
        if is_challenge && self.strikes(attempt, Fault::RadioLoss) {
            self.draw(Arrow::FromPhone, || format!("{} (lost)", ladder::uplink(&answer)));
            return Ok(None);
        }
        self.draw(Arrow::FromPhone, || ladder::uplink(&answer));
        Ok(Some(answer))
    }

    async fn fetch(
        &mut self,
        ticket: Ticket,
        failure: Option<SyncFailure>,
        attempt: &mut Attempt,
    ) -> Result<()> {
        let with = if failure.is_some() { ", with RAND and AUTS" } else { "" };
        self.draw(Arrow::ToHome, || format!("GetQuintets{with}"));
        let Site { name, home, .. } = &mut self.sites[attempt.site];
        let vectors =
            home.vectors(ticket.imsi(), self.batch, failure).await.context(name.clone())?;
        self.sent.resyncs.extend(failure.map(|_| (ticket.imsi().to_string(), name.clone())));
        self.draw(Arrow::FromHome, || format!("{} quintets", vectors.len()));
        if !self.strikes(attempt, Fault::HomeLoss) {
            self.sites[attempt.site].node.take_vectors(ticket, vectors, self.now);
        }
        Ok(())
    }

    async fn report(&mut self, report: FailureReport, site: usize) -> Result<()> {
        self.draw(Arrow::ToHome, || "ReportFailure".into());
        let Site { name, home, .. } = &mut self.sites[site];
        home.report(&report).await.context(name.clone())?;
        let FailureReport { imsi, cause, access_type, reattempt, rand } = report;
        let (cause, access_type) = (cause.into(), access_type.into());
        self.sent.reports.push((
            imsi.to_string(),
            name.clone(),
            rand.to_string(),
            cause,
            access_type,
            reattempt,
        ));
        Ok(())
    }

    fn strikes(&mut self, attempt: &mut Attempt, fault: Fault) -> bool {
        let struck = attempt.fault.take_if(|it| *it == fault);
        struck.inspect(|it| *self.faults.entry(*it).or_default() += 1).is_some()
    }

    fn draw(&mut self, arrow: Arrow, text: impl FnOnce() -> String) {
        if let Some(ladder) = &mut self.ladder {
            *ladder += &ladder::rung(arrow, &text());
        }
    }
}
