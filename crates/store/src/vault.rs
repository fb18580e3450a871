//! Sealing of keys with AES-256-GCM.

use std::fmt;

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};
use aucd_aka::{
    Algorithm, Credentials, Imsi, Key, OperatorKey, Profile, Secret,
    suci::{HomeNetworkKey, Scheme},
};
use rand::Rng;
use zeroize::Zeroizing;

use crate::{Error, Result};

const FORMAT: u8 = 1;
const NONCE: usize = 12;
const TAG: usize = 16;
/// A 256-bit K and TOPc.
const MAX_PLAINTEXT: usize = 64;
const MAX_SEALED: usize = 1 + NONCE + MAX_PLAINTEXT + TAG;

/// A format octet, a random nonce, the ciphertext and the tag.
#[derive(Clone, PartialEq, Eq)]
pub struct Sealed {
    octets: [u8; MAX_SEALED],
    len: u8,
}

impl Sealed {
    /// Anything too long becomes a value that does not open, which fails only its own subscriber.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mut sealed = Self { octets: [0; MAX_SEALED], len: 0 };
        if let Some(room) = sealed.octets.get_mut(..bytes.len()) {
            room.copy_from_slice(bytes);
            sealed.len = bytes.len() as u8;
        }
        sealed
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.octets[..self.len.into()]
    }
}

impl fmt::Debug for Sealed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Sealed(..)")
    }
}

pub(crate) struct Sealer(Aes256Gcm);

impl Sealer {
    pub(crate) fn new(key: &Secret<32>) -> Self {
        Self(Aes256Gcm::new(key.expose().into()))
    }

    pub(crate) fn seal(&self, context: &[u8], parts: &[&[u8]]) -> Result<Sealed> {
        let mut nonce = [0; NONCE];
        rand::rng().fill_bytes(&mut nonce);
        let mut octets = [FORMAT; MAX_SEALED];
        let mut end = 1;
        for part in [&nonce[..]].iter().chain(parts) {
            octets[end..end + part.len()].copy_from_slice(part);
            end += part.len();
        }
        let plaintext = &mut octets[1 + NONCE..end];
        let tag = self.0.encrypt_inout_detached(&nonce.into(), context, plaintext.into());
        let tag = tag.map_err(|_| Error::Refused("a key could not be sealed".into()))?;
        octets[end..end + TAG].copy_from_slice(&tag);
        Ok(Sealed::from_bytes(&octets[..end + TAG]))
    }

    /// The plaintext exists only during `read`.
    pub(crate) fn open<T>(
        &self,
        context: &[u8],
        sealed: &[u8],
        read: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<T> {
        let (nonce, rest) = sealed.strip_prefix(&[FORMAT])?.split_first_chunk::<NONCE>()?;
        let (ciphertext, tag) = rest.split_last_chunk::<TAG>()?;
        let mut buffer = Zeroizing::new([0; MAX_PLAINTEXT]);
        let text = buffer.get_mut(..ciphertext.len())?;
        text.copy_from_slice(ciphertext);
        self.0.decrypt_inout_detached(nonce.into(), context, text.into(), tag.into()).ok()?;
        read(text)
    }
}

/// The data key, ready for use.
pub struct Vault {
    pub(crate) data_key: Secret<32>,
    sealer: Sealer,
}

impl Vault {
    pub(crate) fn new(data_key: Secret<32>) -> Self {
        Self { sealer: Sealer::new(&data_key), data_key }
    }

    pub fn seal(&self, imsi: Imsi, credentials: &Credentials) -> Result<Sealed> {
        let opc = credentials.opc().map_or(&[][..], Key::expose);
        let context = subscriber_context(imsi, credentials.algorithm());
        self.sealer.seal(&context, &[credentials.k().expose(), opc])
    }

    pub fn open(&self, imsi: Imsi, algorithm: Algorithm, sealed: &Sealed) -> Result<Credentials> {
        let opc_length = match algorithm {
            Algorithm::Milenage => 16,
            Algorithm::Tuak => 32,
            Algorithm::Xor => 0,
        };
        let context = subscriber_context(imsi, algorithm);
        let credentials = self.sealer.open(&context, sealed.as_bytes(), |text| {
            let (k, opc) = text.split_at(text.len().checked_sub(opc_length)?);
            let opc = if opc_length == 0 {
                OperatorKey::None
            } else {
                OperatorKey::Opc(opc.try_into().ok()?)
            };
            Credentials::new(algorithm, k.try_into().ok()?, opc, &Profile::default()).ok()
        });
        credentials.ok_or_else(|| {
            Error::Damaged(format!(
                "the sealed keys of {imsi} were altered or belong to another row"
            ))
        })
    }

    pub(crate) fn seal_home_key(&self, id: u8, key: &HomeNetworkKey) -> Result<Sealed> {
        self.sealer.seal(&home_key_context(id, key.scheme()), &[key.private().expose()])
    }

    pub(crate) fn open_home_key(
        &self,
        id: u8,
        scheme: Scheme,
        sealed: &[u8],
    ) -> Result<HomeNetworkKey> {
        let key = self.sealer.open(&home_key_context(id, scheme), sealed, |private| {
            HomeNetworkKey::new(scheme, private.try_into().ok()?).ok()
        });
        key.ok_or_else(|| Error::Damaged(format!("home network key {id} was altered")))
    }
}

/// The algorithm is bound too: a row switched to XOR would otherwise give its K away in a vector.
fn subscriber_context(imsi: Imsi, algorithm: Algorithm) -> [u8; 10] {
    let mut context = [b'S', algorithm as u8, 0, 0, 0, 0, 0, 0, 0, 0];
    context[2..].copy_from_slice(&imsi.to_key().to_be_bytes());
    context
}

fn home_key_context(id: u8, scheme: Scheme) -> [u8; 3] {
    [b'H', scheme as u8, id]
}
