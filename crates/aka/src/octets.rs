//! The octet strings of AKA, with the lengths of TS 33.102 6.3.7, and their hex form.

use std::{fmt, str::FromStr};

use rand::CryptoRng;
use subtle::ConstantTimeEq;
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::Invalid;

/// Reads hex as people write it: either case, with white space anywhere and `0x` before a group.
pub fn parse_hex(text: &str) -> Result<Zeroizing<Vec<u8>>, Invalid> {
    // The buffer is sized once, since growing would leave a copy of the key behind.
    let mut octets = Zeroizing::new(vec![0; text.len() / 2]);
    // Nearly every key is written plainly, and an import reads millions.
    if hex::decode_to_slice(text, &mut octets).is_ok() {
        return Ok(octets);
    }
    octets.clear();
    let mut high = None;
    let groups = text.split_whitespace().map(|group| {
        let prefixed = group.strip_prefix("0x").or(group.strip_prefix("0X"));
        prefixed.unwrap_or(group)
    });
    for (index, digit) in groups.flat_map(str::chars).enumerate() {
        let Some(nibble) = digit.to_digit(16) else {
            return Err(Invalid::new(format!(
                "expected hex digits, but character {} is not one",
                index + 1
            )));
        };
        match high.take() {
            None => high = Some(nibble as u8),
            Some(high) => octets.push(high << 4 | nibble as u8),
        }
    }
    match high {
        None => Ok(octets),
        Some(_) => Err(Invalid::new(format!(
            "expected an even number of hex digits, got {}",
            octets.len() * 2 + 1
        ))),
    }
}

fn exactly<const N: usize>(octets: &[u8]) -> Result<[u8; N], Invalid> {
    let wrong = |_| Invalid::new(format!("expected {N} bytes, got {}", octets.len()));
    octets.try_into().map_err(wrong)
}

fn exactly_hex<const N: usize>(text: &str) -> Result<[u8; N], Invalid> {
    let octets = parse_hex(text)?;
    let (wanted, got) = (N * 2, octets.len() * 2);
    exactly(&octets).map_err(|_| Invalid::new(format!("expected {wanted} hex digits, got {got}")))
}

/// The `N` octets of `from` that start at `at`. Both numbers are constants at every call.
#[inline]
pub(crate) fn take<const N: usize>(from: &[u8], at: usize) -> [u8; N] {
    let mut octets = [0; N];
    octets.copy_from_slice(&from[at..at + N]);
    octets
}

pub(crate) fn xor<const N: usize>(a: [u8; N], b: [u8; N]) -> [u8; N] {
    std::array::from_fn(|i| a[i] ^ b[i])
}

macro_rules! public_octets {
    ($($(#[$meta:meta])* $name:ident[$len:literal];)+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        pub struct $name(pub [u8; $len]);

        impl TryFrom<&[u8]> for $name {
            type Error = Invalid;

            fn try_from(octets: &[u8]) -> Result<Self, Invalid> {
                exactly(octets).map(Self)
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                exactly_hex(text).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&hex::encode(self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({self})", stringify!($name))
            }
        }
    )+};
}

public_octets! {
    /// The random challenge.
    Rand[16];
    /// The authentication management field (TS 33.102 annex H).
    Amf[2];
    /// (SQN xor AK) || AMF || MAC-A.
    Autn[16];
    /// Conc(SQN_MS) || MAC-S.
    Auts[14];
}

impl Rand {
    /// Generates a random challenge, which is the function f0.
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        let mut octets = [0; 16];
        rng.fill_bytes(&mut octets);
        Self(octets)
    }
}

impl Amf {
    /// The dummy value under which MAC-S is computed (6.3.3).
    pub(crate) const ZERO: Self = Self([0, 0]);

    /// Whether the vector is marked as good for EPS and 5G only.
    pub fn separation_bit(self) -> bool {
        self.0[0] & 0x80 != 0
    }

    pub(crate) fn with_separation_bit(self, set: bool) -> Self {
        Self([self.0[0] & 0x7f | u8::from(set) << 7, self.0[1]])
    }
}

impl Default for Amf {
    fn default() -> Self {
        Self([0x80, 0])
    }
}

impl Autn {
    pub fn concealed_sqn(&self) -> [u8; 6] {
        take(&self.0, 0)
    }

    pub fn amf(&self) -> Amf {
        Amf(take(&self.0, 6))
    }
}

/// Octets that wipe themselves, print as nothing and compare in constant time.
#[derive(Clone)]
pub struct Secret<const N: usize>([u8; N]);

/// `Zeroize` writes one octet at a time, and a request drops dozens of these.
impl<const N: usize> Drop for Secret<N> {
    #[inline]
    fn drop(&mut self) {
        self.0 = [0; N];
        zeroize::optimization_barrier(&self.0);
    }
}

impl<const N: usize> ZeroizeOnDrop for Secret<N> {}

impl<const N: usize> Secret<N> {
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        let mut secret = Self([0; N]);
        rng.fill_bytes(&mut secret.0);
        secret
    }

    pub fn expose(&self) -> &[u8; N] {
        &self.0
    }
}

impl<const N: usize> From<[u8; N]> for Secret<N> {
    fn from(octets: [u8; N]) -> Self {
        Self(octets)
    }
}

impl<const N: usize> TryFrom<&[u8]> for Secret<N> {
    type Error = Invalid;

    fn try_from(octets: &[u8]) -> Result<Self, Invalid> {
        exactly(octets).map(Self)
    }
}

impl<const N: usize> FromStr for Secret<N> {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        exactly_hex(text).map(Self)
    }
}

impl<const N: usize> PartialEq for Secret<N> {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl<const N: usize> Eq for Secret<N> {}

impl<const N: usize> fmt::Debug for Secret<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

macro_rules! secret_octets {
    ($($(#[$meta:meta])* $name:ident[$max:literal] in $holder:ty: $lengths:pat, $bytes:literal, $digits:literal;)+) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name {
            padded: $holder,
            len: u8,
        }

        impl $name {
            /// Copies octets whose length the caller has already checked.
            #[inline]
            pub(crate) fn new(octets: &[u8]) -> Self {
                let mut padded = <$holder>::from(Secret([0; $max]));
                padded.0[..octets.len()].copy_from_slice(octets);
                Self { padded, len: octets.len() as u8 }
            }

            pub fn expose(&self) -> &[u8] {
                &self.padded.0[..usize::from(self.len)]
            }

            /// The value, followed by zeros.
            pub(crate) fn padded(&self) -> &[u8; $max] {
                &self.padded.0
            }
        }

        impl TryFrom<&[u8]> for $name {
            type Error = Invalid;

            fn try_from(octets: &[u8]) -> Result<Self, Invalid> {
                match octets.len() {
                    $lengths => Ok(Self::new(octets)),
                    got => Err(Invalid::new(format!("expected {} bytes, got {got}", $bytes))),
                }
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                let octets = parse_hex(text)?;
                let got = octets.len() * 2;
                Self::try_from(&octets[..])
                    .map_err(|_| Invalid::new(format!("expected {} hex digits, got {got}", $digits)))
            }
        }
    )+};
}

secret_octets! {
    /// K, OP, OPc, TOP or TOPc: 128 or 256 bits. It is boxed, so that a move leaves no copy.
    Key[32] in Box<Secret<32>>: 16 | 32, "16 or 32", "32 (or, for TUAK, 64)";
    /// RES or XRES: 4 to 16 octets.
    Res[16] in Secret<16>: 4..=16, "4 to 16", "8 to 32";
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_read_as_people_write_it() {
        for text in ["00ff", "00FF", "0x00Ff", " 00 ff\n", "0x00 0xff", "00\u{a0}ff"] {
            assert_eq!(*parse_hex(text).unwrap(), [0, 0xff], "{text:?}");
        }
        for text in ["00f", "00fg", "00-ff", "0é"] {
            assert!(parse_hex(text).is_err(), "{text:?}");
        }
    }

    #[test]
    fn neither_debug_nor_an_error_shows_a_key() {
        let key: Key = "ab".repeat(16).parse().unwrap();
        let error = "ab".repeat(17).parse::<Key>().unwrap_err();
        let shown = format!("{key:?} {error}");
        assert!(!shown.contains("ab") && !shown.contains("171"), "{shown}");
    }
}
