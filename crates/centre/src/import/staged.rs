//! The form in which checked rows wait in the database. It outlives a restart, so a later version
//! must read it: fields keep their numbers.

use aucd_aka::{Imsi, Invalid, Sqn};
use aucd_store::{Apn, Location, ProfileId, ProfileName, Sealed, Subscriber, Time};

use super::history::Past;

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Chunk {
    #[prost(message, repeated, tag = "1")]
    pub(super) rows: Vec<Row>,
    #[prost(message, repeated, tag = "2")]
    pub(super) nonces: Vec<Nonce>,
    #[prost(message, repeated, tag = "3")]
    pub(super) history: Vec<Past>,
}

impl Chunk {
    pub(super) fn len(&self) -> u64 {
        (self.rows.len() + self.nonces.len() + self.history.len()) as u64
    }

    /// Parts that are each applied in a short transaction. A nonce or an event takes a statement
    /// of its own, where rows share theirs.
    pub(super) fn split(self) -> Vec<Self> {
        const STATEMENTS: usize = 128;
        let nonces =
            self.nonces.chunks(STATEMENTS).map(|it| Self { nonces: it.into(), ..Self::default() });
        let history = self
            .history
            .chunks(STATEMENTS)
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
    /// Moves a counter up, whether its subscriber exists or was deleted.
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
    pub(super) profile: String,
    #[prost(bytes, tag = "6")]
    sealed: Vec<u8>,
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
    #[prost(message, optional, tag = "15")]
    cs_location: Option<Place>,
    #[prost(message, optional, tag = "16")]
    ps_location: Option<Place>,
}

#[derive(Clone, PartialEq, prost::Message)]
struct Place {
    #[prost(string, tag = "1")]
    node: String,
    #[prost(int64, tag = "2")]
    time: i64,
}

impl Row {
    pub(super) fn raising(imsi: Imsi, sqn_he: Sqn) -> Self {
        Self { imsi: imsi.to_key(), sqn_he: sqn_he.get(), ..Self::default() }
    }

    pub(super) fn new(action: Action, it: &Subscriber, profile: &ProfileName, sqn_he: Sqn) -> Self {
        let place = |it: &Location| Place { node: it.node.to_string(), time: it.time.0 };
        Self {
            action: action.into(),
            imsi: it.imsi.to_key(),
            sqn_he: sqn_he.get(),
            algorithm: it.algorithm as i32,
            profile: profile.as_str().into(),
            sealed: it.sealed.as_bytes().into(),
            amf: u16::from_be_bytes(it.amf.0).into(),
            barred: it.barred,
            cs_allowed: it.cs_allowed,
            ps_allowed: it.ps_allowed,
            msisdn: it.msisdn.as_ref().map(ToString::to_string),
            apns: it.apns.iter().map(ToString::to_string).collect(),
            imei: it.imei.as_ref().map(ToString::to_string),
            flag_time: it.flag_time.map(|time| time.0),
            cs_location: it.cs_location.as_ref().map(place),
            ps_location: it.ps_location.as_ref().map(place),
        }
    }

    pub(super) fn counter(&self) -> Result<(Imsi, Sqn), Invalid> {
        let imsi = Imsi::from_key(self.imsi).ok_or_else(|| Invalid::new("no IMSI"))?;
        Ok((imsi, Sqn::new(self.sqn_he)?))
    }

    pub(super) fn subscriber(&self, profile: ProfileId) -> Result<Subscriber, Invalid> {
        let location = |it: &Place| Ok(Location { node: it.node.parse()?, time: Time(it.time) });
        Ok(Subscriber {
            imsi: self.counter()?.0,
            algorithm: self.algorithm.try_into()?,
            profile,
            barred: self.barred,
            amf: aucd_aka::Amf((self.amf as u16).to_be_bytes()),
            sealed: Sealed::from_bytes(&self.sealed),
            cs_allowed: self.cs_allowed,
            ps_allowed: self.ps_allowed,
            msisdn: self.msisdn.as_deref().map(str::parse).transpose()?,
            apns: Apn::parse_list(self.apns.iter().map(String::as_str))?,
            imei: self.imei.as_deref().map(str::parse).transpose()?,
            flag_time: self.flag_time.map(Time),
            cs_location: self.cs_location.as_ref().map(location).transpose()?,
            ps_location: self.ps_location.as_ref().map(location).transpose()?,
        })
    }
}
