//! Card, nodes and centre together, with no socket and no sleep.

mod clauses;
mod faults;
mod released;
mod temporary_key;

use aucd_aka::{Amf, Parameters};
use aucd_serving::*;
use rand::{SeedableRng, rngs::StdRng};

fn imsi(number: u8) -> Imsi {
    format!("0010100000000{number:02}").parse().unwrap()
}

fn credentials(number: u8) -> Credentials {
    let key = |octet| Key::try_from(&[octet; 16][..]).unwrap();
    Credentials::new(Algorithm::Milenage, key(number), OperatorKey::Op(key(0)), &Profile::default())
        .unwrap()
}

fn plmn() -> Plmn {
    Plmn::new("001", "01").unwrap()
}

/// One subscriber's home network: the steps that the daemon takes, without its store.
struct Centre {
    card: Usim,
    profile: Profile,
    sqn_he: Sqn,
    rng: StdRng,
}

impl Centre {
    fn new(number: u8, parameters: Parameters) -> (Self, Phone) {
        let profile = Profile::try_from(parameters).unwrap();
        let card = Usim::new(credentials(number), profile.clone()).unwrap();
        let phone = Phone::new(imsi(number), card.clone());
        (
            Self { card, profile, sqn_he: Sqn::ZERO, rng: StdRng::seed_from_u64(number.into()) },
            phone,
        )
    }

    fn vectors(
        &mut self,
        kind: &Kind,
        ind: u32,
        count: u8,
        failure: Option<SyncFailure>,
    ) -> Vec<Vector> {
        let functions = self.card.functions();
        if let Some(failure) = failure {
            self.sqn_he = functions.resynchronise(self.sqn_he, &failure).apply(self.sqn_he);
        }
        let sqns = self.sqn_he.reserve(count, ind, &self.profile).unwrap();
        let vectors = sqns.map(|sqn| {
            self.sqn_he = sqn;
            let rand = Rand::generate(&mut self.rng);
            match kind {
                Kind::Mme(plmn) => {
                    Vector::Eps(functions.eps_vector(rand, sqn, Amf::default(), plmn))
                }
                _ => Vector::Umts(functions.quintet(rand, sqn, Amf::default())),
            }
        });
        vectors.collect()
    }
}
