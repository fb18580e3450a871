//! Small texts that are checked once, on their way in.

use std::{fmt, net::IpAddr, str::FromStr, sync::Arc};

use aucd_aka::Invalid;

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
    /// The name or address of a serving node or another caller. A Diameter identity fits.
    NodeName: "1 to 255 printable ASCII characters", |text| made_of(text, 255, is_printable);
    /// How a front end reaches a node, beyond its name. Only that front end can read it.
    Contact: "1 to 2048 printable ASCII characters", |text| made_of(text, 2048, is_printable);
    ProfileName: "1 to 64 letters, digits, dots, hyphens or underscores", is_label;
    PlanName: "1 to 64 letters, digits, dots, hyphens or underscores", is_label;
    /// What people call a subscriber. Postgres cannot store a NUL.
    SubscriberName: "1 to 200 characters, none of them NUL",
        |text| (1..=200).contains(&text.chars().count()) && !text.contains('\0');
    /// A subscriber's telephone number (TS 23.003 3.3).
    Msisdn: "1 to 15 digits, with no +", |text| made_of(text, 15, |c| c.is_ascii_digit());
    /// A card's serial number. ITU-T E.118 has up to 19 digits, and some vendors print more.
    Iccid: "7 to 22 digits", |text| text.len() >= 7 && made_of(text, 22, |c| c.is_ascii_digit());
    /// A device's identity (TS 23.003 6.2.1), without the check digit.
    Imei: "14 digits", |text| text.len() == 14 && made_of(text, 14, |c| c.is_ascii_digit());
    /// The URI of an S-CSCF or an application server.
    SipUri: "a sip: or sips: URI of up to 255 characters", |text| {
        let has_scheme = ["sip:", "sips:"].iter().any(|it| text.len() > it.len() && text.starts_with(it));
        has_scheme && made_of(text, 255, |c| c.is_ascii_graphic())
    };
    /// A network identifier (TS 23.003 9.1.1), or the wildcard.
    Apn: "* or up to 62 characters: labels of letters, digits and hyphens, joined by dots",
        |text| text == "*" || text.len() <= 62 && text.split('.').all(|label| {
            made_of(label, 62, |c| c.is_ascii_alphanumeric() || c == b'-')
        });
}

fn made_of(text: &str, max: usize, is_allowed: impl Fn(u8) -> bool) -> bool {
    (1..=max).contains(&text.len()) && text.bytes().all(is_allowed)
}

fn is_printable(character: u8) -> bool {
    character == b' ' || character.is_ascii_graphic()
}

fn is_label(text: &str) -> bool {
    made_of(text, 64, |c| c.is_ascii_alphanumeric() || b"._-".contains(&c))
}

impl NodeName {
    /// Whether this is `owner`, or `owner` followed by a slash and more.
    pub fn is_under(&self, owner: &Self) -> bool {
        self.0.strip_prefix(&*owner.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// What stands before the last slash. A caller with a certificate cannot choose another's.
    pub(crate) fn owner(&self) -> Option<&str> {
        self.0.rsplit_once('/').map(|(owner, _)| owner)
    }
}

/// The name of a caller that has no other.
impl From<IpAddr> for NodeName {
    fn from(address: IpAddr) -> Self {
        Self(address.to_string().into())
    }
}

impl Default for ProfileName {
    fn default() -> Self {
        Self("default".into())
    }
}

impl PlanName {
    pub fn is_default(&self) -> bool {
        &*self.0 == "default"
    }
}

impl Default for PlanName {
    fn default() -> Self {
        Self("default".into())
    }
}

impl Imei {
    /// Takes the first 14 digits, and leaves out a check digit or a software version after them.
    pub fn from_leading_digits(digits: &[u8]) -> Result<Self, Invalid> {
        String::from_utf8_lossy(digits.get(..14).unwrap_or(digits)).parse()
    }
}

impl Apn {
    /// The most APNs of one subscriber, which is as many as one GSUP message can carry.
    pub const MOST: usize = 10;

    pub fn parse_list<'a>(texts: impl IntoIterator<Item = &'a str>) -> Result<Vec<Self>, Invalid> {
        let apns: Vec<Self> = texts.into_iter().map(str::parse).collect::<Result<_, _>>()?;
        if apns.len() > Self::MOST {
            return Err(Invalid::new(format!("expected at most {} APNs", Self::MOST)));
        }
        Ok(apns)
    }

    /// Makes an APN from a name that is known to be valid.
    pub(crate) fn from_static(name: &'static str) -> Self {
        Self(name.into())
    }

    pub fn is_wildcard(&self) -> bool {
        &*self.0 == "*"
    }

    /// Compares two APNs, in which case does not count (TS 23.003 9.1).
    pub fn matches(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl serde::Serialize for Apn {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

impl<'de> serde::Deserialize<'de> for Apn {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
