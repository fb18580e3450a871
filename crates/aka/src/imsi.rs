use std::{fmt, str::FromStr};

use crate::Invalid;

/// A string of 6 to 15 digits (TS 23.003 2.2). Leading zeros count.
///
/// It is held as one number that sorts as the string does: the digits, padded on the right with
/// zeros to 15, then two digits of length. 00101123 is 00101123_0000000_08.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Imsi(u64);

impl Imsi {
    const MAX_DIGITS: usize = 15;

    /// The form in which the databases hold it.
    pub fn to_key(self) -> i64 {
        self.0 as i64
    }

    pub fn from_key(key: i64) -> Option<Self> {
        let key = u64::try_from(key).ok()?;
        let (padded, len) = (key / 100, key % 100);
        let well_formed = (6..=15).contains(&len)
            && padded < 10_u64.pow(15)
            && padded.is_multiple_of(10_u64.pow(15 - len as u32));
        well_formed.then_some(Self(key))
    }

    /// The keys of all IMSIs that start with `prefix`.
    pub fn key_range(prefix: &str) -> Result<std::ops::Range<i64>, Invalid> {
        let (padded, step) = Self::pad(prefix.as_bytes())
            .ok_or_else(|| Invalid::new("expected at most 15 digits"))?;
        Ok((padded * 100 + prefix.len() as u64) as i64..((padded + step) * 100) as i64)
    }

    /// Parses ASCII digits.
    pub fn from_digits(digits: &[u8]) -> Result<Self, Invalid> {
        match Self::pad(digits) {
            Some((padded, _)) if digits.len() >= 6 => Ok(Self(padded * 100 + digits.len() as u64)),
            _ if digits.iter().all(u8::is_ascii_digit) => {
                Err(Invalid::new(format!("expected 6 to 15 digits, got {}", digits.len())))
            }
            _ => Err(Invalid::new("expected 6 to 15 digits and nothing else")),
        }
    }

    /// The ASCII digits, without allocating.
    pub fn digits(self) -> impl ExactSizeIterator<Item = u8> {
        let mut digits = [0; Self::MAX_DIGITS];
        let mut rest = self.0 / 100;
        for digit in digits.iter_mut().rev() {
            *digit = b'0' + (rest % 10) as u8;
            rest /= 10;
        }
        digits.into_iter().take((self.0 % 100) as usize)
    }

    /// The IMSI of the same length that is `steps` higher, if there is one.
    pub fn offset(self, steps: u64) -> Option<Self> {
        let step = 10_u64.pow(17 - (self.0 % 100) as u32);
        let key = steps.checked_mul(step)?.checked_add(self.0)?;
        Self::from_key(key.try_into().ok()?)
    }

    /// The padded number, and what the last of the digits is worth in it.
    fn pad(digits: &[u8]) -> Option<(u64, u64)> {
        let step = 10_u64.pow(Self::MAX_DIGITS.checked_sub(digits.len())? as u32);
        let value = digits.iter().try_fold(0, |value, digit| {
            Some(value * 10 + u64::from(char::from(*digit).to_digit(10)?))
        })?;
        Some((value * step, step))
    }
}

impl FromStr for Imsi {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::from_digits(text.as_bytes())
    }
}

impl fmt::Display for Imsi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.digits().map(char::from).collect::<String>())
    }
}

impl fmt::Debug for Imsi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Imsi({self})")
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn keys_keep_the_text_and_its_order(
            a in "[019]{6,15}", b in "[019]{6,15}", prefix in "[019]{0,3}",
        ) {
            let (x, y) = (a.parse::<Imsi>().unwrap(), b.parse::<Imsi>().unwrap());
            prop_assert_eq!(Imsi::from_key(x.to_key()).unwrap().to_string(), a.clone());
            prop_assert_eq!(x.to_key().cmp(&y.to_key()), a.cmp(&b));
            for prefix in [prefix, format!("{}0", &a[..a.len().min(14)])] {
                let range = Imsi::key_range(&prefix).unwrap();
                prop_assert_eq!(range.contains(&x.to_key()), a.starts_with(&prefix));
            }
        }
    }

    #[test]
    fn only_six_to_fifteen_digits_make_an_imsi() {
        for text in ["", "12345", "1234567890123456", "00101000000000a", "+123456", "١٢٣٤٥٦"]
        {
            assert!(text.parse::<Imsi>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn an_offset_keeps_the_length() {
        let imsi: Imsi = "0010199".parse().unwrap();
        assert_eq!(imsi.offset(2).unwrap().to_string(), "0010201");
        assert_eq!(imsi.offset(10_000_000), None);
    }
}
