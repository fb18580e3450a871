//! Which cards may be stored, and which may be served.

use aucd_aka::{Algorithm, Credentials, Imsi, Profile, scrubbed};
use aucd_model::{Error, Keys, Result};
use aucd_store::Card;

use crate::settings::Settings;

#[derive(Clone, Copy)]
pub(crate) struct Admission {
    allow_xor: bool,
}

impl Admission {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self { allow_xor: settings.allow_xor }
    }

    pub(super) fn check_card(self, card: &Card) -> Result<()> {
        self.check_subscriber(card.counter.imsi(), card.barred, card.algorithm)
    }

    pub(super) fn check_subscriber(
        self,
        imsi: Imsi,
        is_barred: bool,
        algorithm: Algorithm,
    ) -> Result<()> {
        if is_barred {
            return Err(Error::Barred(imsi));
        }
        self.check_algorithm(algorithm)
    }

    /// Checks keys that are about to be stored. Keys that name no algorithm get
    /// `default_algorithm`.
    pub(crate) fn credentials(
        self,
        keys: Keys,
        default_algorithm: Algorithm,
        profile: &Profile,
    ) -> Result<Credentials> {
        let algorithm = keys.algorithm.unwrap_or(default_algorithm);
        self.check_algorithm(algorithm)?;
        profile.admits(algorithm).map_err(|why| why.of("profile"))?;
        Ok(scrubbed(|| Credentials::new(algorithm, keys.k, keys.operator, profile))?)
    }

    fn check_algorithm(self, algorithm: Algorithm) -> Result<()> {
        if algorithm == Algorithm::Xor && !self.allow_xor {
            let reason =
                "the XOR test algorithm gives K away, and is off unless aka.allow_xor is set";
            return Err(Error::Precondition(reason.into()));
        }
        Ok(())
    }
}
