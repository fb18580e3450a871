//! Keys that a vendor has encrypted under a transport key: AES-CBC with no padding.

use std::{fmt, str::FromStr};

use aes::{
    Aes128, Aes192, Aes256, Block,
    cipher::{BlockCipherDecrypt, BlockCipherEncrypt, KeyInit},
};
use aucd_aka::{Invalid, Key, parse_hex};
use zeroize::Zeroizing;

/// The initialisation vector. Each variant's number is the octet of which the vector consists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum TransportIv {
    Zero = 0,
    Pysim = 0x23,
}

/// Which of the columns K and OPc are encrypted. EKI and EOPC always are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Encrypted {
    None,
    K,
    Opc,
    Both,
}

#[derive(Debug, Default)]
pub struct Transport {
    pub key: Option<TransportKey>,
    pub iv: Option<TransportIv>,
    pub encrypted: Option<Encrypted>,
    /// The key check value of `key`, in hex.
    pub kcv: Option<String>,
}

pub struct TransportKey(Box<dyn Cipher>);

trait Cipher: Send + Sync {
    fn encrypt(&self, block: &mut Block);
    fn decrypt(&self, block: &mut Block);
}

impl<C> Cipher for C
where
    C: BlockCipherEncrypt<BlockSize = aes::cipher::consts::U16> + BlockCipherDecrypt + Send + Sync,
{
    fn encrypt(&self, block: &mut Block) {
        self.encrypt_block(block);
    }

    fn decrypt(&self, block: &mut Block) {
        self.decrypt_block(block);
    }
}

impl TransportKey {
    pub(crate) fn new(key: &[u8]) -> Result<Self, Invalid> {
        let cipher = (Aes128::new_from_slice(key).map(|it| Box::new(it) as Box<dyn Cipher>))
            .or_else(|_| Aes192::new_from_slice(key).map(|it| Box::new(it) as _))
            .or_else(|_| Aes256::new_from_slice(key).map(|it| Box::new(it) as _));
        cipher.map(Self).map_err(|_| Invalid::new("expected an AES key of 32, 48 or 64 hex digits"))
    }

    pub(crate) fn decrypt(&self, encrypted: &Key, iv: TransportIv) -> Result<Key, Invalid> {
        let mut clear = Zeroizing::new(encrypted.expose().to_vec());
        let chain = [iv as u8; 16].into_iter().chain(encrypted.expose().iter().copied());
        clear.as_chunks_mut::<16>().0.iter_mut().for_each(|block| self.0.decrypt(block.into()));
        clear.iter_mut().zip(chain).for_each(|(octet, previous)| *octet ^= previous);
        clear[..].try_into()
    }

    /// A key check value is the start of an encrypted block of zeros or, after GlobalPlatform,
    /// of ones.
    pub(crate) fn has_check_value(&self, kcv: &str) -> Result<bool, Invalid> {
        let kcv = parse_hex(kcv)?;
        if !(2..=16).contains(&kcv.len()) {
            return Err(Invalid::new("expected a key check value of 4 to 32 hex digits"));
        }
        Ok([0, 1].into_iter().any(|octet| {
            let mut block = Block::from([octet; 16]);
            self.0.encrypt(&mut block);
            block.starts_with(&kcv)
        }))
    }
}

impl FromStr for TransportKey {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::new(&parse_hex(text)?)
    }
}

impl fmt::Debug for TransportKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TransportKey(..)")
    }
}
