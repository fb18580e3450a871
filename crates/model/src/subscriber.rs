//! What is held for a subscriber, apart from its keys.

use std::{fmt, net::IpAddr, ops::Range, str::FromStr, sync::Arc};

use aucd_aka::{Algorithm, Amf, Imsi, Invalid, Key, OperatorKey, Profile, Sqn};

use crate::{
    Apn, Domain, Iccid, Imei, Locations, Msisdn, Plan, PlanName, ProfileName, SubscriberName, Time,
};

/// A subscriber as operators see it.
#[derive(Clone, Debug)]
pub struct Subscriber {
    pub imsi: Imsi,
    pub algorithm: Algorithm,
    pub profile: ProfileName,
    pub plan: PlanName,
    pub sqn_he: Sqn,
    pub details: Details,
    pub locations: Locations,
}

/// A subscriber as serving nodes see it.
#[derive(Clone, Debug)]
pub struct Subscription {
    pub imsi: Imsi,
    pub plan: Arc<Plan>,
    pub details: Details,
    pub locations: Locations,
}

/// The plain values of a subscriber.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Details {
    pub amf: Amf,
    pub barred: bool,
    pub cs_allowed: bool,
    pub ps_allowed: bool,
    pub msisdn: Option<Msisdn>,
    /// The allowed APNs. An empty list allows all, which on 4G and 5G means the plan's.
    pub apns: Vec<Apn>,
    pub addresses: Vec<StaticAddress>,
    pub name: Option<SubscriberName>,
    pub iccid: Option<Iccid>,
    pub imei: Option<Imei>,
    /// When failure reports passed the fraud threshold.
    pub flag_time: Option<Time>,
}

/// By default a subscriber has access to both domains, and nothing else is set.
impl Default for Details {
    fn default() -> Self {
        Self {
            amf: Amf::default(),
            barred: false,
            cs_allowed: true,
            ps_allowed: true,
            msisdn: None,
            apns: Vec::new(),
            addresses: Vec::new(),
            name: None,
            iccid: None,
            imei: None,
            flag_time: None,
        }
    }
}

impl Details {
    /// Whether a node of this domain may serve the subscriber.
    pub fn admit(&self, imsi: Imsi, domain: Domain) -> Result<(), crate::Error> {
        if self.barred {
            return Err(crate::Error::Barred(imsi));
        }
        if !self.is_allowed_in(domain) {
            return Err(crate::Error::NotAllowed(imsi, domain));
        }
        Ok(())
    }

    pub fn is_allowed_in(&self, domain: Domain) -> bool {
        match domain {
            Domain::Cs => self.cs_allowed,
            Domain::Ps => self.ps_allowed,
        }
    }
}

/// A static IP address, which a subscriber always gets on one APN.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct StaticAddress {
    pub apn: Apn,
    pub address: IpAddr,
}

impl StaticAddress {
    /// Parses a list in which an APN has at most one address of each family.
    pub fn parse_list<'a>(texts: impl IntoIterator<Item = &'a str>) -> Result<Vec<Self>, Invalid> {
        let mut addresses: Vec<Self> = Vec::new();
        for text in texts {
            let new: Self = text.parse()?;
            let clashes = |old: &Self| {
                old.apn.matches(&new.apn) && old.address.is_ipv4() == new.address.is_ipv4()
            };
            if addresses.iter().any(clashes) {
                return Err(Invalid::new("an APN takes one IPv4 and one IPv6 address"));
            }
            if addresses.len() == 2 * Apn::MOST {
                return Err(Invalid::new(format!("expected at most {}", 2 * Apn::MOST)));
            }
            addresses.push(new);
        }
        Ok(addresses)
    }
}

impl FromStr for StaticAddress {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let expected = || Invalid::new("expected APN=ADDRESS, as in internet=192.0.2.7");
        let (apn, address) = text.split_once('=').ok_or_else(expected)?;
        let apn: Apn = apn.parse()?;
        let address: IpAddr = address.parse().map_err(|_| expected())?;
        if apn.is_wildcard() || address.is_unspecified() || address.is_multicast() {
            return Err(expected());
        }
        Ok(Self { apn, address })
    }
}

impl fmt::Display for StaticAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.apn, self.address)
    }
}

/// Keys on their way in. The algorithm comes only together with them: switching stored keys to
/// XOR would give K away.
#[derive(Clone, Debug)]
pub struct Keys {
    pub algorithm: Option<Algorithm>,
    pub k: Key,
    pub operator: OperatorKey,
}

/// The settings to change. `None` leaves one as it is, or at its default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Edit {
    pub profile: Option<ProfileName>,
    pub plan: Option<PlanName>,
    pub amf: Option<Amf>,
    pub barred: Option<bool>,
    pub cs_allowed: Option<bool>,
    pub ps_allowed: Option<bool>,
    pub msisdn: Option<Option<Msisdn>>,
    pub apns: Option<Vec<Apn>>,
    pub addresses: Option<Vec<StaticAddress>>,
    pub name: Option<Option<SubscriberName>>,
    pub iccid: Option<Option<Iccid>>,
}

impl Edit {
    /// Applies all settings but the profile and the plan, which have to be looked up.
    pub fn apply(&self, to: &mut Details) {
        fn set<T: Clone>(to: &mut T, new: &Option<T>) {
            if let Some(new) = new {
                to.clone_from(new);
            }
        }
        set(&mut to.amf, &self.amf);
        set(&mut to.barred, &self.barred);
        set(&mut to.cs_allowed, &self.cs_allowed);
        set(&mut to.ps_allowed, &self.ps_allowed);
        set(&mut to.msisdn, &self.msisdn);
        set(&mut to.apns, &self.apns);
        set(&mut to.addresses, &self.addresses);
        set(&mut to.name, &self.name);
        set(&mut to.iccid, &self.iccid);
    }
}

#[derive(Clone, Debug)]
pub struct SubscriberFilter {
    /// The range of database keys to list, from [`Imsi::key_range`].
    pub keys: Range<i64>,
    pub after: Option<Imsi>,
    pub flagged_only: bool,
}

impl Default for SubscriberFilter {
    fn default() -> Self {
        Self { keys: 0..i64::MAX, after: None, flagged_only: false }
    }
}

/// A profile as operators see it.
#[derive(Clone, Debug)]
pub struct ProfileInUse {
    pub name: ProfileName,
    pub profile: Profile,
    pub subscribers: u64,
}
