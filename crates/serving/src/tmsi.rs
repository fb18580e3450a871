//! Temporary identities (TS 33.102 6.1).

use std::collections::HashMap;

use aucd_aka::Imsi;
use rand::CryptoRng;

use crate::{Kind, Tmsi};

#[derive(Default)]
struct Held {
    current: Option<Tmsi>,
    /// The TMSIs that were sent and not acknowledged. The phone may have any of them, or the
    /// current one.
    offered: Vec<Tmsi>,
}

#[derive(Default)]
pub(crate) struct Tmsis {
    owners: HashMap<Tmsi, Imsi>,
    held: HashMap<Imsi, Held>,
}

impl Tmsis {
    /// The most unacknowledged TMSIs that are remembered. A phone that kept an older one falls back
    /// on its IMSI.
    const MAX_OFFERS: usize = 4;

    /// Allocates a TMSI (TS 33.102 6.1.2). The two top bits are 11 for an SGSN and never for a VLR,
    /// and all ones means no TMSI (TS 23.003 2.4).
    pub(crate) fn offer(&mut self, imsi: Imsi, kind: &Kind, rng: &mut impl CryptoRng) -> Tmsi {
        let fits = |Tmsi(bits): &Tmsi| match kind {
            Kind::Vlr => bits >> 30 != 3,
            Kind::Sgsn => bits >> 30 == 3 && *bits != u32::MAX,
            Kind::Mme(_) => *bits != u32::MAX,
        };
        let tmsi = loop {
            let tmsi = Tmsi(rng.next_u32());
            if fits(&tmsi) && !self.owners.contains_key(&tmsi) {
                break tmsi;
            }
        };
        self.owners.insert(tmsi, imsi);
        let offered = &mut self.held.entry(imsi).or_default().offered;
        offered.push(tmsi);
        if offered.len() > Self::MAX_OFFERS {
            self.owners.remove(&offered.remove(0));
        }
        tmsi
    }

    /// The phone has shown or acknowledged that it holds `tmsi`, so its others go (6.1.2, 6.1.3).
    pub(crate) fn confirm(&mut self, tmsi: Tmsi) -> Option<Imsi> {
        let imsi = *self.owners.get(&tmsi)?;
        self.release(imsi);
        self.owners.insert(tmsi, imsi);
        self.held.insert(imsi, Held { current: Some(tmsi), offered: Vec::new() });
        Some(imsi)
    }

    /// The phone's TMSI, unless that is in doubt (6.1.3).
    pub(crate) fn certain(&self, imsi: Imsi) -> Option<Tmsi> {
        self.held.get(&imsi).filter(|held| held.offered.is_empty())?.current
    }

    pub(crate) fn release(&mut self, imsi: Imsi) {
        let Held { current, offered } = self.held.remove(&imsi).unwrap_or_default();
        for tmsi in offered.iter().chain(&current) {
            self.owners.remove(tmsi);
        }
    }
}
