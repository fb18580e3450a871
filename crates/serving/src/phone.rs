//! The mobile equipment around a card.

use aucd_aka::{Autn, Imsi, Rand, Rejection, Res, Response, Usim, kdf};

use crate::{Area, Downlink, Identity, Kind, SecurityContext, Tmsi, Uplink};

/// What the phone keeps for each kind of node.
#[derive(Clone, Default)]
struct Registration {
    tmsi: Option<(Area, Tmsi)>,
    context: Option<SecurityContext>,
    /// The last challenge and its response, kept so that a retransmission is no synchronisation
    /// failure (TS 33.102 6.3.3).
    last: Option<(Rand, Res)>,
}

#[derive(Clone)]
pub struct Phone {
    imsi: Imsi,
    usim: Usim,
    registrations: [Registration; 3],
}

impl Phone {
    pub fn new(imsi: Imsi, usim: Usim) -> Self {
        Self { imsi, usim, registrations: Default::default() }
    }

    pub fn usim_mut(&mut self) -> &mut Usim {
        &mut self.usim
    }

    /// How the phone introduces itself to a node of this kind.
    pub fn identity(&self, kind: &Kind) -> Identity {
        let tmsi = self.registrations[index(kind)].tmsi;
        tmsi.map_or(Identity::Permanent(self.imsi), |(area, tmsi)| Identity::Temporary(area, tmsi))
    }

    pub fn context(&self, kind: &Kind) -> Option<&SecurityContext> {
        self.registrations[index(kind)].context.as_ref()
    }

    pub fn receive(&mut self, from: &Kind, message: &Downlink) -> Uplink {
        let tmsi = &mut self.registrations[index(from)].tmsi;
        match *message {
            Downlink::IdentityRequest => Uplink::Identity(self.imsi),
            Downlink::Challenge { rand, autn, ksi } => self.answer(from, rand, &autn, ksi),
            Downlink::NewTmsi(area, new) => {
                *tmsi = Some((area, new));
                Uplink::TmsiStored
            }
            Downlink::DeleteTmsi => {
                *tmsi = None;
                Uplink::TmsiDeleted
            }
        }
    }

    /// To be called when the security mode command comes or the connection ends. From then on,
    /// the last challenge is a replay like any other.
    pub fn end_authentication(&mut self, kind: &Kind) {
        self.registrations[index(kind)].last = None;
    }

    fn answer(&mut self, from: &Kind, rand: Rand, autn: &Autn, ksi: u8) -> Uplink {
        let registration = &mut self.registrations[index(from)];
        if let Some((_, res)) = registration.last.as_ref().filter(|(last, _)| *last == rand) {
            return Uplink::Response(res.clone());
        }
        if matches!(from, Kind::Mme(_)) && !autn.amf().separation_bit() {
            return Uplink::NotForEps;
        }
        let Response { res, ck, ik } = match self.usim.authenticate(&rand, autn) {
            Ok(response) => response,
            Err(Rejection::MacFailure) => return Uplink::MacFailure,
            Err(Rejection::SyncFailure(auts)) => return Uplink::SyncFailure(auts),
        };
        registration.context = Some(match from {
            Kind::Mme(plmn) => {
                SecurityContext::Eps { ksi, kasme: kdf::kasme(&ck, &ik, plmn, autn) }
            }
            Kind::Vlr | Kind::Sgsn => SecurityContext::Umts { ksi, ck, ik },
        });
        registration.last = Some((rand, res.clone()));
        Uplink::Response(res)
    }
}

fn index(kind: &Kind) -> usize {
    match kind {
        Kind::Vlr => 0,
        Kind::Sgsn => 1,
        Kind::Mme(_) => 2,
    }
}
