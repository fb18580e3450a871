//! Enums whose variants have fixed names, which operators type and the databases hold.

use std::str::FromStr;

use strum::VariantArray;

use crate::{Algorithm, AutsConcealment, GsmDerivation, IndPolicy, Invalid};

/// An enum with named variants. Every enum that derives strum's `IntoStaticStr` and `VariantArray`
/// implements it.
pub trait Named: Copy + 'static {
    const ALL: &[Self];

    fn name(self) -> &'static str;

    /// Parses a name in any case, and with the underscores of JSON output for hyphens.
    fn from_name(text: &str) -> Result<Self, Invalid> {
        let plain = |letter: u8| if letter == b'_' { b'-' } else { letter.to_ascii_lowercase() };
        let is_named = |it: &Self| it.name().bytes().map(plain).eq(text.bytes().map(plain));
        Self::ALL.iter().copied().find(is_named).ok_or_else(expected::<Self>)
    }
}

impl<T: VariantArray + Copy + Into<&'static str>> Named for T {
    const ALL: &[Self] = T::VARIANTS;

    fn name(self) -> &'static str {
        self.into()
    }
}

fn expected<T: Named>() -> Invalid {
    let names: Vec<_> = T::ALL.iter().map(|variant| variant.name()).collect();
    Invalid::new(format!("expected one of {}", names.join(", ")))
}

/// Programs reach these enums through aucd-serving, and use this with no trait in scope.
macro_rules! public_names {
    ($($name:ident),+) => {$(
        impl $name {
            pub const ALL: &[Self] = Self::VARIANTS;

            pub const fn name(self) -> &'static str {
                self.into_str()
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                Self::from_name(text)
            }
        }

        impl TryFrom<i32> for $name {
            type Error = Invalid;

            fn try_from(number: i32) -> Result<Self, Invalid> {
                Self::ALL.iter().copied().find(|it| *it as i32 == number).ok_or_else(expected::<Self>)
            }
        }
    )+};
}

public_names!(Algorithm, AutsConcealment, GsmDerivation, IndPolicy);
