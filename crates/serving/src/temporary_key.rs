//! The phone and the serving node in temporary-key AKA.
//!
//! Experimental: no real card speaks it, and this module may change in any release. Each side
//! counts a key's age on its own clock, so no clocks need agree.

use std::time::Duration;

use aucd_aka::{Credentials, Imsi, Plmn, Rand, Res};
pub use aucd_aka::{
    Response,
    temporary_key::{Challenge, KeyRequest, Limits, TemporaryKey},
};
use rand::CryptoRng;

/// The phone's side.
pub struct Handset {
    imsi: Imsi,
    credentials: Credentials,
    current: Option<Current>,
}

struct Current {
    rand1: Rand,
    serving: Plmn,
    since: Duration,
    count: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The challenge was not made with the key of the last request.
    MacFailure,
    /// The challenge's Count is not above the last one accepted.
    Replayed,
    /// The key is past its age or its uses: it is time for the first phase again.
    Expired,
}

impl Handset {
    pub fn new(imsi: Imsi, credentials: Credentials) -> Self {
        Self { imsi, credentials, current: None }
    }

    /// The first phase. Any earlier key is given up.
    pub fn request_key(
        &mut self,
        serving: &Plmn,
        rng: &mut impl CryptoRng,
        now: Duration,
    ) -> KeyRequest {
        let rand1 = Rand::generate(rng);
        self.current = Some(Current { rand1, serving: serving.clone(), since: now, count: 0 });
        KeyRequest::new(&self.credentials, self.imsi, rand1, serving)
    }

    /// The second phase. A right MAC shows that the home network made the key, under these limits.
    pub fn respond(&mut self, challenge: &Challenge, now: Duration) -> Result<Response, Refusal> {
        let current = self.current.as_mut().ok_or(Refusal::MacFailure)?;
        let Challenge { amf, count, limits, .. } = *challenge;
        let key =
            TemporaryKey::derive(&self.credentials, current.rand1, amf, &current.serving, limits);
        let response = key.respond(challenge).ok_or(Refusal::MacFailure)?;
        if count <= current.count {
            return Err(Refusal::Replayed);
        }
        if count > limits.uses || now.saturating_sub(current.since) > limits.lifetime() {
            return Err(Refusal::Expired);
        }
        current.count = count;
        Ok(response)
    }
}

/// The serving node's side, for one subscriber.
pub struct Delegate {
    key: TemporaryKey,
    since: Duration,
    count: u32,
    expected: Option<Response>,
}

impl Delegate {
    /// `since` is when the phone's request arrived.
    pub fn new(key: TemporaryKey, since: Duration) -> Self {
        Self { key, since, count: 0, expected: None }
    }

    /// The next challenge, or `None` once the key is past its age or its uses.
    pub fn challenge(&mut self, rng: &mut impl CryptoRng, now: Duration) -> Option<Challenge> {
        let limits = self.key.limits;
        if self.count >= limits.uses || now.saturating_sub(self.since) > limits.lifetime() {
            return None;
        }
        self.count += 1;
        let (challenge, expected) = self.key.challenge(Rand::generate(rng), self.count);
        self.expected = Some(expected);
        Some(challenge)
    }

    /// CK and IK, if this answers the last challenge. A challenge takes one answer.
    pub fn verify(&mut self, res: &Res) -> Option<Response> {
        self.expected.take().filter(|expected| expected.res == *res)
    }
}
