//! The subscription concealed identifier (TS 33.501 6.12 and annex C), for SUPIs that are IMSIs.

use std::str::FromStr;

use aes::{
    Aes128,
    cipher::{KeyIvInit, StreamCipher},
};
use hmac::Mac;
use p256::elliptic_curve::sec1::ToSec1Point;
use rand::CryptoRng;
use sha2::{Digest, Sha256};

use crate::{Imsi, Invalid, Plmn, Secret, kdf::hmac, network::is_digits, octets::take};

const TAG_LENGTH: usize = 8;
const MAX_LENGTH: usize = 256;

/// The ECIES profiles of TS 33.501 C.3.4, numbered by protection scheme identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray, strum::FromRepr)]
#[strum(serialize_all = "kebab-case")]
#[repr(i32)]
pub enum Scheme {
    /// Profile A, on X25519.
    ProfileA = 1,
    /// Profile B, on secp256r1.
    ProfileB = 2,
}

/// A SUPI or a SUCI, in the string forms of TS 29.571.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SupiOrSuci {
    /// A SUPI, or a SUCI under the null scheme.
    Clear(Imsi),
    Concealed(Suci),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Suci {
    home: Plmn,
    scheme: Scheme,
    pub key_id: u8,
    output: Vec<u8>,
}

impl FromStr for SupiOrSuci {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.len() > MAX_LENGTH {
            return Err(Invalid::new(format!("expected at most {MAX_LENGTH} characters")));
        }
        match text.split('-').collect::<Vec<_>>()[..] {
            ["imsi", digits] | [digits] => digits.parse().map(Self::Clear),
            ["suci", "0", mcc, mnc, routing, scheme, key_id, output] => {
                let home = Plmn::new(mcc, mnc)?;
                if !is_digits(routing, 1..=4) {
                    return Err(Invalid::new("expected a routing indicator of 1 to 4 digits"));
                }
                let scheme = match (scheme, key_id) {
                    ("0", "0") => return imsi(&home, output).map(Self::Clear),
                    ("0", _) => return Err(Invalid::new("the null scheme has key id 0")),
                    ("1", _) => Scheme::ProfileA,
                    ("2", _) => Scheme::ProfileB,
                    _ => return Err(Invalid::new("expected protection scheme 0, 1 or 2")),
                };
                let key_id = key_id.parse().ok().filter(|_| !key_id.starts_with(['0', '+']));
                Ok(Self::Concealed(Suci {
                    home,
                    scheme,
                    key_id: key_id.ok_or_else(|| Invalid::new("expected a key id of 1 to 255"))?,
                    output: hex::decode(output)
                        .map_err(|_| Invalid::new("expected the scheme output in hex"))?,
                }))
            }
            _ => Err(Invalid::new(
                "expected imsi-<digits> or suci-0-<MCC>-<MNC>-<routing indicator>-<scheme>-\
                 <key id>-<scheme output>; only SUPIs that are IMSIs are served",
            )),
        }
    }
}

fn imsi(home: &Plmn, msin: &str) -> Result<Imsi, Invalid> {
    format!("{}{}{msin}", home.mcc(), home.mnc()).parse()
}

/// A private key of the home network.
#[derive(Clone, Debug)]
pub struct HomeNetworkKey {
    scheme: Scheme,
    private: Secret<32>,
    public: Vec<u8>,
}

impl HomeNetworkKey {
    pub fn new(scheme: Scheme, private: Secret<32>) -> Result<Self, Invalid> {
        let public = match scheme {
            Scheme::ProfileA => {
                x25519_dalek::PublicKey::from(&x25519(&private)).as_bytes().to_vec()
            }
            Scheme::ProfileB => {
                p256(&private)?.public_key().to_sec1_point(true).as_bytes().to_vec()
            }
        };
        Ok(Self { scheme, private, public })
    }

    pub fn generate(scheme: Scheme, rng: &mut impl CryptoRng) -> Self {
        loop {
            // About one value in 2^32 is no scalar of secp256r1.
            if let Ok(key) = Self::new(scheme, Secret::generate(rng)) {
                return key;
            }
        }
    }

    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    pub fn private(&self) -> &Secret<32> {
        &self.private
    }

    /// The public key, which goes on the cards. For profile B it is a compressed point.
    pub fn public(&self) -> &[u8] {
        &self.public
    }

    pub fn reveal(&self, suci: &Suci) -> Result<Imsi, Invalid> {
        if suci.scheme != self.scheme {
            let (id, scheme) = (suci.key_id, self.scheme);
            return Err(Invalid::new(format!("home network key {id} is for {scheme}")));
        }
        // BCD with the earlier digit in the low nibble, and f filling the last (TS 24.501 9.11.3.4).
        let swapped: Vec<u8> =
            self.decrypt(&suci.output)?.iter().map(|o| o.rotate_left(4)).collect();
        let digits = hex::encode(swapped);
        imsi(&suci.home, digits.strip_suffix('f').unwrap_or(&digits))
            .map_err(|_| Invalid::new("the concealed MSIN does not make an IMSI"))
    }

    /// Decrypts a scheme output (TS 33.501 C.3.3).
    pub(crate) fn decrypt(&self, output: &[u8]) -> Result<Vec<u8>, Invalid> {
        if output.len() <= self.public.len() + TAG_LENGTH {
            return Err(Invalid::new("the scheme output is too short"));
        }
        let (ephemeral, rest) = output.split_at(self.public.len());
        let (ciphertext, tag) = rest.split_at(rest.len() - TAG_LENGTH);
        let shared = self.agree(ephemeral)?;
        // The KDF of ANSI X9.63.
        let [first, mac_key] = [1_u32, 2].map(|counter| {
            let hash = Sha256::new_with_prefix(shared.expose()).chain_update(counter.to_be_bytes());
            Secret::<32>::from(<[u8; 32]>::from(hash.chain_update(ephemeral).finalize()))
        });
        let verdict = hmac(mac_key.expose()).chain_update(ciphertext).verify_truncated_left(tag);
        verdict.map_err(|_| Invalid::new("the SUCI's MAC tag is wrong"))?;
        let (key, counter) = (take::<16>(first.expose(), 0), take::<16>(first.expose(), 16));
        let mut plaintext = ciphertext.to_vec();
        ctr::Ctr32BE::<Aes128>::new(&key.into(), &counter.into()).apply_keystream(&mut plaintext);
        Ok(plaintext)
    }

    fn agree(&self, ephemeral: &[u8]) -> Result<Secret<32>, Invalid> {
        match self.scheme {
            Scheme::ProfileA => {
                let shared = x25519(&self.private).diffie_hellman(&take(ephemeral, 0).into());
                if !shared.was_contributory() {
                    return Err(Invalid::new("the ephemeral key is a point of small order"));
                }
                Ok(shared.to_bytes().into())
            }
            Scheme::ProfileB => {
                let point = p256::PublicKey::from_sec1_bytes(ephemeral).ok();
                let point = point.filter(|_| matches!(ephemeral[0], 2 | 3)).ok_or_else(|| {
                    Invalid::new("the ephemeral key is not a compressed point on the curve")
                })?;
                let scalar = p256(&self.private)?.to_nonzero_scalar();
                let shared = p256::ecdh::diffie_hellman(scalar, point.as_affine());
                Ok(take(shared.raw_secret_bytes(), 0).into())
            }
        }
    }
}

fn x25519(private: &Secret<32>) -> x25519_dalek::StaticSecret {
    (*private.expose()).into()
}

fn p256(private: &Secret<32>) -> Result<p256::SecretKey, Invalid> {
    p256::SecretKey::from_slice(private.expose())
        .map_err(|_| Invalid::new("expected a scalar from 1 to the order of secp256r1"))
}
