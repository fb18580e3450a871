//! Which cards may be stored, and which served.

use aucd_aka::{Algorithm, Credentials, Imsi, Profile, scrubbed};
use aucd_model::{Error, Keys, Result};
use aucd_store::Card;

use crate::Centre;

impl Centre {
    pub(crate) fn check_servable(&self, card: &Card) -> Result<()> {
        self.check_subscriber(card.counter.imsi(), card.barred, card.algorithm)
    }

    pub(crate) fn check_subscriber(
        &self,
        imsi: Imsi,
        is_barred: bool,
        algorithm: Algorithm,
    ) -> Result<()> {
        if is_barred {
            return Err(Error::Barred(imsi));
        }
        self.check_algorithm(algorithm)
    }

    /// `usual` is the algorithm of keys that name none.
    pub(crate) fn credentials(
        &self,
        keys: Keys,
        usual: Algorithm,
        profile: &Profile,
    ) -> Result<Credentials> {
        let algorithm = keys.algorithm.unwrap_or(usual);
        self.check_algorithm(algorithm)?;
        profile.admits(algorithm).map_err(|why| why.of("profile"))?;
        Ok(scrubbed(|| Credentials::new(algorithm, keys.k, keys.operator, profile))?)
    }

    fn check_algorithm(&self, algorithm: Algorithm) -> Result<()> {
        if algorithm == Algorithm::Xor && !self.settings.allow_xor {
            let reason =
                "the XOR test algorithm gives K away, and is off unless aka.allow_xor is set";
            return Err(Error::Precondition(reason.into()));
        }
        Ok(())
    }
}
