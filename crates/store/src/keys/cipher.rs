//! Encryption of keys with AES-256-GCM.

use std::fmt;

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};
use aucd_aka::Secret;
use rand::Rng;
use zeroize::Zeroizing;

use crate::{Error, Result};

/// The label of a store's first data key, and of every master key.
pub(crate) const FIRST_LABEL: u8 = 1;
const NONCE: usize = 12;
const TAG: usize = 16;
/// The longest plaintext is a 256-bit K with its TOPc.
const MAX_PLAINTEXT: usize = 64;
const MAX_CIPHERTEXT: usize = 1 + NONCE + MAX_PLAINTEXT + TAG;

/// The label of the key that encrypted it, a random nonce, the ciphertext and the tag.
#[derive(Clone, PartialEq, Eq)]
pub struct Ciphertext {
    octets: [u8; MAX_CIPHERTEXT],
    len: u8,
}

impl Ciphertext {
    /// Anything too long becomes a value that does not decrypt, which fails only its own subscriber.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mut ciphertext = Self { octets: [0; MAX_CIPHERTEXT], len: 0 };
        if let Some(room) = ciphertext.octets.get_mut(..bytes.len()) {
            room.copy_from_slice(bytes);
            ciphertext.len = bytes.len() as u8;
        }
        ciphertext
    }

    pub(crate) fn label(&self) -> u8 {
        self.octets[0]
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.octets[..self.len.into()]
    }
}

impl fmt::Debug for Ciphertext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Ciphertext(..)")
    }
}

pub(crate) struct Cipher {
    pub(crate) label: u8,
    aes: Aes256Gcm,
}

impl Cipher {
    pub(crate) fn new(key: &Secret<32>, label: u8) -> Self {
        Self { label, aes: Aes256Gcm::new(key.expose().into()) }
    }

    pub(crate) fn encrypt(&self, context: &[u8], parts: &[&[u8]]) -> Result<Ciphertext> {
        let mut nonce = [0; NONCE];
        rand::rng().fill_bytes(&mut nonce);
        let mut octets = [self.label; MAX_CIPHERTEXT];
        let mut end = 1;
        for part in [&nonce[..]].iter().chain(parts) {
            octets[end..end + part.len()].copy_from_slice(part);
            end += part.len();
        }
        let plaintext = &mut octets[1 + NONCE..end];
        let tag = self.aes.encrypt_inout_detached(&nonce.into(), context, plaintext.into());
        let tag = tag.map_err(|_| Error::Refused("a key could not be encrypted".into()))?;
        octets[end..end + TAG].copy_from_slice(&tag);
        Ok(Ciphertext::from_bytes(&octets[..end + TAG]))
    }

    /// The plaintext exists only during `read`.
    pub(crate) fn decrypt<T>(
        &self,
        context: &[u8],
        ciphertext: &[u8],
        read: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<T> {
        let (nonce, rest) = ciphertext.strip_prefix(&[self.label])?.split_first_chunk::<NONCE>()?;
        let (ciphertext, tag) = rest.split_last_chunk::<TAG>()?;
        let mut buffer = Zeroizing::new([0; MAX_PLAINTEXT]);
        let text = buffer.get_mut(..ciphertext.len())?;
        text.copy_from_slice(ciphertext);
        self.aes.decrypt_inout_detached(nonce.into(), context, text.into(), tag.into()).ok()?;
        read(text)
    }
}
