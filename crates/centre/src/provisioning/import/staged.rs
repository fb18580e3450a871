//! The form in which checked rows wait in the database. It outlives a restart, so a later version
//! must read it: fields keep their numbers.

use std::str::FromStr;

use aucd_aka::{Algorithm, Amf, Imsi, Invalid, Named, Sqn};
use aucd_model::{
    Apn, Details, Location, LocationKind, Locations, PlanName, ProfileName, StaticAddress, Time,
};
use aucd_store::Ciphertext;

use super::history::StagedEvent;

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Chunk {
    #[prost(message, repeated, tag = "1")]
    pub(super) rows: Vec<Row>,
    #[prost(message, repeated, tag = "2")]
    pub(super) nonces: Vec<Nonce>,
    #[prost(message, repeated, tag = "3")]
    pub(super) history: Vec<StagedEvent>,
}

impl Chunk {
    pub(super) fn len(&self) -> u64 {
        (self.rows.len() + self.nonces.len() + self.history.len()) as u64
    }

    /// Splits the chunk into parts that are each applied in a short transaction. A nonce or an
    /// event takes a statement of its own, whereas rows share their statements.
    pub(super) fn split(self) -> Vec<Self> {
        const MAX_STATEMENTS: usize = 128;
        let nonces = self
            .nonces
            .chunks(MAX_STATEMENTS)
            .map(|it| Self { nonces: it.into(), ..Self::default() });
        let history = self
            .history
            .chunks(MAX_STATEMENTS)
            .map(|it| Self { history: it.into(), ..Self::default() });
        let rows = Self { rows: self.rows, ..Self::default() };
        [rows].into_iter().chain(nonces).chain(history).filter(|it| it.len() > 0).collect()
    }
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Nonce {
    #[prost(sfixed64, tag = "1")]
    pub(super) imsi: i64,
    #[prost(bytes, tag = "2")]
    pub(super) rand1: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, prost::Enumeration)]
pub(super) enum Action {
    /// Raises a counter, whether its subscriber exists or was deleted.
    Raise = 0,
    Create = 1,
    Replace = 2,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Row {
    #[prost(enumeration = "Action", tag = "1")]
    action: i32,
    #[prost(sfixed64, tag = "2")]
    imsi: i64,
    #[prost(uint64, tag = "3")]
    sqn_he: u64,
    #[prost(int32, tag = "4")]
    algorithm: i32,
    #[prost(string, tag = "5")]
    profile: String,
    #[prost(bytes, tag = "6")]
    ciphertext: Vec<u8>,
    #[prost(uint32, tag = "7")]
    amf: u32,
    #[prost(bool, tag = "8")]
    barred: bool,
    #[prost(bool, tag = "9")]
    cs_allowed: bool,
    #[prost(bool, tag = "10")]
    ps_allowed: bool,
    #[prost(string, optional, tag = "11")]
    msisdn: Option<String>,
    #[prost(string, repeated, tag = "12")]
    apns: Vec<String>,
    #[prost(string, optional, tag = "13")]
    imei: Option<String>,
    #[prost(int64, optional, tag = "14")]
    flag_time: Option<i64>,
    /// Only format 1 writes `cs_location` and `ps_location`. Later formats write `locations`.
    #[prost(message, optional, tag = "15")]
    cs_location: Option<StagedLocation>,
    #[prost(message, optional, tag = "16")]
    ps_location: Option<StagedLocation>,
    #[prost(message, repeated, tag = "17")]
    locations: Vec<StagedLocation>,
    /// An empty name means the default plan.
    #[prost(string, tag = "18")]
    plan: String,
    #[prost(string, repeated, tag = "19")]
    addresses: Vec<String>,
    #[prost(string, optional, tag = "20")]
    name: Option<String>,
    #[prost(string, optional, tag = "21")]
    iccid: Option<String>,
}

#[derive(Clone, PartialEq, prost::Message)]
struct StagedLocation {
    #[prost(string, tag = "1")]
    node: String,
    #[prost(int64, tag = "2")]
    time: i64,
    #[prost(string, tag = "3")]
    kind: String,
    #[prost(string, optional, tag = "4")]
    contact: Option<String>,
}

impl StagedLocation {
    fn location(&self) -> Result<Location, Invalid> {
        Ok(Location {
            node: self.node.parse()?,
            contact: parsed(&self.contact)?,
            time: Time(self.time),
        })
    }
}

/// A subscriber that is to be written. Its profile and plan go by name, since they may not exist
/// yet.
pub(super) struct Draft {
    pub(super) algorithm: Algorithm,
    pub(super) ciphertext: Ciphertext,
    pub(super) profile: ProfileName,
    pub(super) plan: PlanName,
    pub(super) details: Details,
    pub(super) locations: Locations,
}

impl Row {
    pub(super) fn raising(imsi: Imsi, sqn_he: Sqn) -> Self {
        Self { imsi: imsi.to_key(), sqn_he: sqn_he.get(), ..Self::default() }
    }

    pub(super) fn new(action: Action, imsi: Imsi, sqn_he: Sqn, draft: &Draft) -> Self {
        let details = &draft.details;
        let staged = |(kind, location): (&LocationKind, &Location)| StagedLocation {
            node: location.node.to_string(),
            time: location.time.0,
            kind: kind.to_string(),
            contact: text(&location.contact),
        };
        Self {
            action: action.into(),
            algorithm: draft.algorithm as i32,
            profile: draft.profile.as_str().into(),
            plan: if draft.plan.is_default() { String::new() } else { draft.plan.to_string() },
            ciphertext: draft.ciphertext.as_bytes().into(),
            amf: u16::from_be_bytes(details.amf.0).into(),
            barred: details.barred,
            cs_allowed: details.cs_allowed,
            ps_allowed: details.ps_allowed,
            msisdn: text(&details.msisdn),
            apns: details.apns.iter().map(ToString::to_string).collect(),
            addresses: details.addresses.iter().map(ToString::to_string).collect(),
            name: text(&details.name),
            iccid: text(&details.iccid),
            imei: text(&details.imei),
            flag_time: details.flag_time.map(|time| time.0),
            locations: draft.locations.iter().map(staged).collect(),
            ..Self::raising(imsi, sqn_he)
        }
    }

    pub(super) fn counter(&self) -> Result<(Imsi, Sqn), Invalid> {
        let imsi = Imsi::from_key(self.imsi).ok_or_else(|| Invalid::new("no IMSI"))?;
        Ok((imsi, Sqn::new(self.sqn_he)?))
    }

    pub(super) fn draft(&self) -> Result<Draft, Invalid> {
        let mut locations = Locations::new();
        for (kind, staged) in
            [(LocationKind::Vlr, &self.cs_location), (LocationKind::Sgsn, &self.ps_location)]
        {
            if let Some(staged) = staged {
                locations.insert(kind, staged.location()?);
            }
        }
        for staged in &self.locations {
            locations.insert(LocationKind::from_name(&staged.kind)?, staged.location()?);
        }
        let details = Details {
            amf: Amf((self.amf as u16).to_be_bytes()),
            barred: self.barred,
            cs_allowed: self.cs_allowed,
            ps_allowed: self.ps_allowed,
            msisdn: parsed(&self.msisdn)?,
            apns: Apn::parse_list(self.apns.iter().map(String::as_str))?,
            addresses: StaticAddress::parse_list(self.addresses.iter().map(String::as_str))?,
            name: parsed(&self.name)?,
            iccid: parsed(&self.iccid)?,
            imei: parsed(&self.imei)?,
            flag_time: self.flag_time.map(Time),
        };
        Ok(Draft {
            algorithm: self.algorithm.try_into()?,
            ciphertext: Ciphertext::from_bytes(&self.ciphertext),
            profile: self.profile.parse()?,
            plan: if self.plan.is_empty() { PlanName::default() } else { self.plan.parse()? },
            details,
            locations,
        })
    }
}

fn text(value: &Option<impl ToString>) -> Option<String> {
    value.as_ref().map(ToString::to_string)
}

fn parsed<T: FromStr<Err = Invalid>>(text: &Option<String>) -> Result<Option<T>, Invalid> {
    text.as_deref().map(str::parse).transpose()
}
