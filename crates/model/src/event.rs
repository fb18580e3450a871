//! What is recorded: failure reports, resynchronisations and administrative changes.

use aucd_aka::{Imsi, Rand, ResyncOutcome, Sqn};

use crate::{NodeName, Time};

/// The failure cause of a report (TS 33.102 6.3.6, item 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray, strum::FromRepr)]
#[strum(serialize_all = "kebab-case")]
#[repr(i32)]
pub enum FailureCause {
    WrongUserResponse = 1,
    WrongNetworkSignature = 2,
}

/// The access type of a report (TS 33.102 6.3.6, item 3). The list is that of TS 29.002, with each
/// number raised by one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray, strum::FromRepr)]
#[strum(serialize_all = "kebab-case")]
#[repr(i32)]
pub enum AccessType {
    Call = 1,
    EmergencyCall = 2,
    LocationUpdating = 3,
    SupplementaryService = 4,
    ShortMessage = 5,
    GprsAttach = 6,
    RoutingAreaUpdating = 7,
    ServiceRequest = 8,
    PdpContextActivation = 9,
    PdpContextDeactivation = 10,
    GprsDetach = 11,
}

/// An authentication failure report, with the six items of TS 33.102 6.3.6. `None` means unknown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FailureReport {
    pub imsi: Imsi,
    pub cause: Option<FailureCause>,
    pub access_type: Option<AccessType>,
    pub reattempt: Option<bool>,
    pub node_address: Option<NodeName>,
    pub rand: Option<Rand>,
}

impl FailureReport {
    /// A report from a protocol that says only that authentication has failed, and at which node.
    pub fn bare(imsi: Imsi, node_address: Option<NodeName>) -> Self {
        Self { imsi, cause: None, access_type: None, reattempt: None, node_address, rand: None }
    }
}

/// The record of one resynchronisation (TS 33.102 6.3.5).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ResyncRecord {
    pub imsi: Imsi,
    pub node: Option<NodeName>,
    pub outcome: ResyncOutcome,
    pub sqn_before: Sqn,
    /// The counter after step 5 of that clause, before the new vectors were made.
    pub sqn_after: Sqn,
}

/// An administrative change. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuditRecord {
    pub imsi: Option<Imsi>,
    pub action: String,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RefusalReason {
    Unknown = 1,
    Barred = 2,
    NotAllowed = 3,
    SqnExhausted = 4,
    Other = 5,
}

/// What refused requests have in common, if they are counted together.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Refused {
    pub imsi: Imsi,
    pub node: NodeName,
    pub protocol: &'static str,
    pub reason: RefusalReason,
}

#[derive(Clone, Debug)]
pub struct Refusal {
    pub refused: Refused,
    pub count: u64,
    /// The time of the latest of these requests, from which `detail` also comes.
    pub time: Time,
    pub detail: String,
}

#[derive(Clone, Debug)]
pub struct Recorded<E> {
    pub at: Cursor,
    pub caller: String,
    pub event: E,
}

/// An event's position in a listing.
#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    pub time: Time,
    pub id: i64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct EventFilter {
    pub imsi: Option<Imsi>,
    /// Events at this time or later match.
    pub start: Option<Time>,
    /// Events before this time match.
    pub end: Option<Time>,
    /// The last event of the page before.
    pub after: Option<Cursor>,
}
