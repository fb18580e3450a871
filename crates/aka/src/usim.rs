//! A USIM in software (TS 33.102 6.3.3, with the array of annex C.2).

use std::collections::BTreeMap;

use crate::{Autn, Auts, Credentials, Functions, Invalid, Profile, Rand, Response, Sqn, Triplet};

/// Why a card refuses a challenge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("MAC failure")]
    MacFailure,
    #[error("synchronisation failure")]
    SyncFailure(Auts),
}

#[derive(Clone, Debug)]
pub struct Usim {
    credentials: Credentials,
    profile: Profile,
    /// The last SEQ accepted in each slot. A slot that is absent holds `floor`.
    slots: BTreeMap<u32, u64>,
    floor: u64,
    sqn_ms: Sqn,
}

impl Usim {
    pub fn new(credentials: Credentials, profile: Profile) -> Result<Self, Invalid> {
        Functions::new(&credentials, &profile)?;
        Ok(Self { credentials, profile, slots: BTreeMap::new(), floor: 0, sqn_ms: Sqn::ZERO })
    }

    /// The highest SQN accepted in any slot.
    pub fn sqn_ms(&self) -> Sqn {
        self.sqn_ms
    }

    /// Makes the card one that has used every slot up to `sqn`, as if at another AuC.
    pub fn jump_to(&mut self, sqn: Sqn) {
        self.slots.clear();
        self.floor = sqn.seq(&self.profile);
        self.sqn_ms = sqn;
    }

    /// Checks a challenge and answers it (TS 33.102 6.3.3, figure 9).
    pub fn authenticate(&mut self, rand: &Rand, autn: &Autn) -> Result<Response, Rejection> {
        let (sqn, response) =
            self.functions().open_autn(rand, autn).ok_or(Rejection::MacFailure)?;
        let (seq, ind) = (sqn.seq(&self.profile), sqn.ind(&self.profile));
        let is_fresh = seq > *self.slots.get(&ind).unwrap_or(&self.floor);
        let step = seq.saturating_sub(self.sqn_ms.seq(&self.profile));
        if !is_fresh || step > self.profile.delta {
            return Err(Rejection::SyncFailure(self.functions().auts(rand, self.sqn_ms)));
        }
        self.slots.insert(ind, seq);
        self.sqn_ms = self.sqn_ms.max(sqn);
        Ok(response)
    }

    /// Answers a GSM challenge, which proves nothing about the network.
    pub fn authenticate_gsm(&self, rand: Rand) -> Triplet {
        self.functions().triplet(rand)
    }

    /// The card's algorithm, to look into a challenge without using it up.
    pub fn functions(&self) -> Functions<'_> {
        Functions::new(&self.credentials, &self.profile).expect("checked when the card was made")
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::select, test_runner::RngSeed};

    use super::*;
    use crate::{
        Algorithm, Amf, AutsConcealment, Key, OperatorKey, Parameters, Resync, SyncFailure,
    };

    prop_compose! {
        fn cards()(
            algorithm in select(Algorithm::ALL),
            auts_concealment in select(<AutsConcealment as crate::Named>::ALL),
            conceal_sqn: bool,
            ind_bits in 0..8_u8,
            key: [u8; 32],
        ) -> Usim {
            let parameters =
                Parameters { auts_concealment, conceal_sqn, ind_bits, ..Parameters::default() };
            let profile = parameters.try_into().unwrap();
            let op = match algorithm {
                Algorithm::Milenage => OperatorKey::Op(Key::new(&key[16..])),
                Algorithm::Tuak => OperatorKey::Op(Key::new(&key)),
                Algorithm::Xor => OperatorKey::None,
            };
            let credentials = Credentials::new(algorithm, Key::new(&key[..16]), op, &profile);
            Usim::new(credentials.unwrap(), profile).unwrap()
        }
    }

    fn sqns() -> impl Strategy<Value = Sqn> {
        (any::<u64>(), 17..64).prop_map(|(bits, shift)| Sqn::new(bits >> shift).unwrap())
    }

    fn challenge(card: &mut Usim, sqn_he: Sqn, rand: Rand) -> Result<Sqn, Rejection> {
        let sqn = sqn_he.reserve(1, 1, &card.profile).unwrap().next().unwrap();
        let quintet = card.functions().quintet(rand, sqn, Amf::default());
        assert_eq!(card.authenticate(&rand, &quintet.autn)?.res, quintet.xres);
        Ok(sqn)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn one_resynchronisation_is_enough_and_its_replay_changes_nothing(
            mut card in cards(), sqn_ms in sqns(), sqn_he in sqns(), rand: [u8; 16],
        ) {
            let rand = Rand(rand);
            card.jump_to(sqn_ms);
            let Err(rejection) = challenge(&mut card, sqn_he, rand) else {
                prop_assert!(sqn_he.is_in_range_of(sqn_ms, &card.profile));
                return Ok(());
            };
            let Rejection::SyncFailure(auts) = rejection else { panic!("{rejection}") };
            let failure = SyncFailure { rand, auts };
            let reset = card.functions().resynchronise(sqn_he, &failure).apply(sqn_he);
            prop_assert_eq!(reset, sqn_ms);
            let after = challenge(&mut card, reset, rand).unwrap();
            prop_assert_eq!(card.functions().resynchronise(after, &failure), Resync::AlreadyInRange);
            prop_assert!(challenge(&mut card, reset, rand).is_err(), "accepted twice");
        }

        #[test]
        fn a_changed_bit_never_resets_the_counter(
            card in cards(), sqn_ms in sqns(), sqn_he in sqns(), rand: [u8; 16], bit in 0..112_usize,
        ) {
            let mut auts = card.functions().auts(&Rand(rand), sqn_ms);
            auts.0[bit / 8] ^= 1 << (bit % 8);
            let resync = card.functions().resynchronise(sqn_he, &SyncFailure { rand: Rand(rand), auts });
            prop_assert!(!matches!(resync, Resync::Reset(_)));
        }
    }
}
