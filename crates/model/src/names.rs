//! Small values that are checked once, on their way in.

use std::{
    fmt,
    str::FromStr,
    sync::Arc,
    time::{Duration, SystemTime},
};

use aucd_aka::{Invalid, named_enum};

named_enum! {
    /// The requesting node type of TS 33.102 6.3.2.
    pub enum Domain {
        Cs = (1, "cs"),
        Ps = (2, "ps"),
    }
}

macro_rules! checked_text {
    ($($(#[$meta:meta])* $name:ident: $expected:literal, $is_valid:expr;)+) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                let is_valid: fn(&str) -> bool = $is_valid;
                match is_valid(text) {
                    true => Ok(Self(text.into())),
                    false => Err(Invalid::new(concat!("expected ", $expected))),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    )+};
}

checked_text! {
    /// The name or address of a serving node or another caller.
    NodeName: "1 to 128 printable ASCII characters",
        |text| made_of(text, 128, |c| c == b' ' || c.is_ascii_graphic());
    ProfileName: "1 to 64 letters, digits, dots, hyphens or underscores",
        |text| made_of(text, 64, |c| c.is_ascii_alphanumeric() || b"._-".contains(&c));
    /// TS 23.003 3.3.
    Msisdn: "1 to 15 digits, with no +", |text| made_of(text, 15, |c| c.is_ascii_digit());
    /// TS 23.003 6.2.1, without the check digit.
    Imei: "14 digits", |text| text.len() == 14 && made_of(text, 14, |c| c.is_ascii_digit());
    /// A network identifier (TS 23.003 9.1.1), or the wildcard.
    Apn: "* or up to 62 characters: labels of letters, digits and hyphens, joined by dots",
        |text| text == "*" || text.len() <= 62 && text.split('.').all(|label| {
            made_of(label, 62, |c| c.is_ascii_alphanumeric() || c == b'-')
        });
}

fn made_of(text: &str, most: usize, is_allowed: impl Fn(u8) -> bool) -> bool {
    (1..=most).contains(&text.len()) && text.bytes().all(is_allowed)
}

impl NodeName {
    /// Whether this is `owner`, or `owner` followed by a slash and more.
    pub fn is_under(&self, owner: &Self) -> bool {
        self.0.strip_prefix(&*owner.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

impl Default for ProfileName {
    fn default() -> Self {
        Self("default".into())
    }
}

impl Apn {
    /// As many as one GSUP message can carry.
    const MOST: usize = 10;

    pub fn parse_list<'a>(texts: impl IntoIterator<Item = &'a str>) -> Result<Vec<Self>, Invalid> {
        let apns: Vec<Self> = texts.into_iter().map(str::parse).collect::<Result<_, _>>()?;
        if apns.len() > Self::MOST {
            return Err(Invalid::new(format!("expected at most {} APNs", Self::MOST)));
        }
        Ok(apns)
    }
}

/// Microseconds since 1970, UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

impl Time {
    /// The end of the year 9999, beyond which RFC 3339 cannot go.
    pub const LATEST: Self = Self(253_402_300_799_999_999);

    pub fn now() -> Self {
        Self(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_micros() as i64))
    }

    /// Zero if this is the earlier one.
    pub fn after(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    #[must_use]
    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_micros().try_into().unwrap_or(i64::MAX)))
    }
}
