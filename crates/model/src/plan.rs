//! What a group of subscribers may do, once for 4G and 5G.

use std::{fmt, ops::Deref, str::FromStr};

use aucd_aka::Invalid;
use serde::{Deserialize, Serialize};

use crate::{Apn, ApplicationServer, PlanName};

/// The most slices that a phone is told of (TS 23.501 5.15.2.1).
const MAX_SLICES: usize = 8;
/// 4 Tbit/s, which is about what the extended AVPs of TS 29.214 5.3.52 can carry.
const MAX_AMBR: u64 = 4_000_000_000_000;
const DEFAULT_AMBR: u64 = 1_000_000_000;

/// An aggregate maximum bit rate, in bit/s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ambr {
    pub uplink: u64,
    pub downlink: u64,
}

/// An S-NSSAI (TS 23.003 28.4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slice {
    pub sst: u8,
    /// The slice differentiator, which has 24 bits.
    pub sd: Option<u32>,
}

impl Slice {
    /// `sd` is six hex digits. An empty one, and the reserved ffffff, mean that there is none.
    pub fn new(sst: u8, sd: &str) -> Result<Self, Invalid> {
        if sd.is_empty() || sd.eq_ignore_ascii_case("ffffff") {
            return Ok(Self { sst, sd: None });
        }
        let is_well_formed = sd.len() == 6 && sd.bytes().all(|digit| digit.is_ascii_hexdigit());
        let sd = u32::from_str_radix(sd, 16).ok().filter(|_| is_well_formed);
        Ok(Self {
            sst,
            sd: Some(sd.ok_or_else(|| Invalid::new("expected an SD of 6 hex digits"))?),
        })
    }
}

/// Parses `1` or `1-00007b`, as in TS 29.571 5.4.4.2.
impl FromStr for Slice {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (sst, sd) = text.split_once('-').unwrap_or((text, ""));
        let expected = "expected an SST of 0 to 255, and perhaps an SD, as in 1 or 1-00007b";
        Self::new(sst.parse().map_err(|_| Invalid::new(expected))?, sd)
    }
}

impl fmt::Display for Slice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.sd {
            Some(sd) => write!(f, "{}-{sd:06x}", self.sst),
            None => write!(f, "{}", self.sst),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum IpType {
    Ipv4 = 1,
    Ipv6 = 2,
    Ipv4v6 = 3,
}

/// How a subscriber authenticates on 5G (TS 33.501 6.1.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
pub enum FiveGMethod {
    #[default]
    Aka = 1,
    EapAkaPrime = 2,
}

/// One APN, which 5G calls a DNN.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ApnSettings {
    pub name: Apn,
    pub slice: Slice,
    pub ip_type: IpType,
    /// The QCI and the 5QI (TS 23.203 6.1.7.2).
    pub qci: u8,
    /// The ARP priority: 1 is the highest, and 15 the lowest.
    pub priority: u8,
    /// The APN's AMBR, here and in `downlink`. `None` means the plan's UE-AMBR.
    pub uplink: Option<u64>,
    pub downlink: Option<u64>,
}

impl ApnSettings {
    /// The default settings of an APN: best effort, or for `ims` the QCI of IMS signalling.
    pub fn usual(name: Apn, slice: Slice) -> Self {
        let qci = if name.as_str().eq_ignore_ascii_case("ims") { 5 } else { 9 };
        Self {
            name,
            slice,
            ip_type: IpType::Ipv4v6,
            qci,
            priority: 8,
            uplink: None,
            downlink: None,
        }
    }

    fn check(&self, slices: &[Slice]) -> Result<(), Invalid> {
        let reason = if self.name.is_wildcard() {
            "a plan names each APN"
        } else if !slices.contains(&self.slice) {
            "its slice is not one of the plan's"
        } else if !(1..=254).contains(&self.qci) {
            "expected a QCI of 1 to 254"
        } else if !(1..=15).contains(&self.priority) {
            "expected an ARP priority of 1 to 15"
        } else {
            return [self.uplink, self.downlink].into_iter().flatten().try_for_each(check_rate);
        };
        Err(Invalid::new(reason))
    }
}

/// The settings of a plan, not yet checked. They are stored in this form, as JSON, so a field
/// keeps its name, and one that is missing takes its default.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PlanSettings {
    /// The UE-AMBR, which limits all of a subscriber's sessions together.
    pub total: Ambr,
    /// The allowed slices, of which the first is the default.
    pub slices: Vec<Slice>,
    /// The allowed APNs, of which the first is the default.
    pub apns: Vec<ApnSettings>,
    pub five_g_method: FiveGMethod,
    pub ims_allowed: bool,
    /// The IMS application servers, in order of priority.
    pub application_servers: Vec<ApplicationServer>,
}

/// The defaults suit a core network in its default configuration.
impl Default for PlanSettings {
    fn default() -> Self {
        let slice = Slice { sst: 1, sd: None };
        Self {
            total: Ambr { uplink: DEFAULT_AMBR, downlink: DEFAULT_AMBR },
            slices: vec![slice],
            apns: ["internet", "ims"]
                .map(|name| ApnSettings::usual(Apn::from_static(name), slice))
                .into(),
            five_g_method: FiveGMethod::default(),
            ims_allowed: true,
            application_servers: Vec::new(),
        }
    }
}

/// Settings that have been checked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan(PlanSettings);

impl TryFrom<PlanSettings> for Plan {
    type Error = Invalid;

    fn try_from(settings: PlanSettings) -> Result<Self, Invalid> {
        let PlanSettings { total, slices, apns, .. } = &settings;
        check_rate(total.uplink).map_err(|why| why.of("uplink_bps"))?;
        check_rate(total.downlink).map_err(|why| why.of("downlink_bps"))?;
        check_list(slices, MAX_SLICES, Slice::eq).map_err(|why| why.of("slices"))?;
        check_list(apns, Apn::MOST, |a, b| a.name.matches(&b.name))
            .map_err(|why| why.of("apns"))?;
        for apn in apns {
            apn.check(slices).map_err(|why| why.of(apn.name.as_str()).of("apns"))?;
        }
        if settings.application_servers.len() > ApplicationServer::MOST {
            let max = ApplicationServer::MOST;
            return Err(Invalid::new(format!("expected at most {max}")).of("application_servers"));
        }
        Ok(Self(settings))
    }
}

impl Plan {
    pub fn default_apn(&self) -> &ApnSettings {
        &self.0.apns[0]
    }
}

impl Deref for Plan {
    type Target = PlanSettings;

    fn deref(&self) -> &PlanSettings {
        &self.0
    }
}

fn check_rate(rate: u64) -> Result<(), Invalid> {
    match rate {
        1..=MAX_AMBR => Ok(()),
        _ => Err(Invalid::new("expected 1 bit/s to 4 Tbit/s")),
    }
}

fn check_list<T>(items: &[T], max: usize, is_same: fn(&T, &T) -> bool) -> Result<(), Invalid> {
    if !(1..=max).contains(&items.len()) {
        return Err(Invalid::new(format!("expected 1 to {max}")));
    }
    let repeats =
        |index: usize| items[..index].iter().any(|earlier| is_same(earlier, &items[index]));
    match (0..items.len()).any(repeats) {
        true => Err(Invalid::new("one is listed twice")),
        false => Ok(()),
    }
}

/// A plan as operators see it.
#[derive(Clone, Debug)]
pub struct PlanInUse {
    pub name: PlanName,
    pub plan: Plan,
    pub subscribers: u64,
}
