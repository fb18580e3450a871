//! What goes into an import, and what comes of it.

use aucd_aka::{Imsi, Profile, Rand, Sqn, suci::HomeNetworkKey};

use crate::{
    AuditRecord, Edit, FailureReport, Imei, Keys, Locations, Node, NodeName, Origin, Plan,
    PlanName, ProfileName, ResyncRecord, Time,
};

#[derive(Clone, Copy, Debug, Default)]
pub struct ImportOptions {
    /// Lets rows change the keys and settings of known subscribers.
    pub replace: bool,
    /// Imports the good rows although others have problems.
    pub skip_invalid: bool,
    pub dry_run: bool,
}

/// One item of an import. Anything but a subscriber comes from an export.
#[derive(Debug)]
pub enum Item {
    Subscriber(Box<ImportedSubscriber>),
    /// The counter of a deleted subscriber.
    Retired(Imsi, Sqn),
    Profile(ProfileName, Profile),
    Plan(PlanName, Plan),
    HomeKey(u8, HomeNetworkKey),
    Node(u32, Node),
    /// A Rand1 that temporary-key AKA has accepted.
    Nonce(Imsi, Rand),
    /// A past event, with its time and caller. Only a store with no subscribers takes it, so it is
    /// never imported twice.
    Past(Time, NodeName, PastEvent),
    /// Marks the import as that of an export. A later origin adds to an earlier one.
    Origin(Origin),
}

#[derive(Debug)]
pub struct ImportedSubscriber {
    pub imsi: Imsi,
    pub keys: Keys,
    pub edit: Edit,
    /// The counter's value, which counts as already issued.
    pub sqn_he: Sqn,
    /// Where the IND length or the RES length differs from the profile's, the subscriber gets a
    /// variant of the profile.
    pub ind_bits: Option<u8>,
    pub res_length: Option<u8>,
    /// This field and the next two are taken only for a subscriber that is new.
    pub imei: Option<Imei>,
    pub flag_time: Option<Time>,
    pub locations: Locations,
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub line: u64,
    pub cause: String,
    /// Whether [`ImportOptions::replace`] would have let the row in.
    pub needs_replace: bool,
}

#[derive(Clone, Debug, Default)]
pub struct ImportSummary {
    pub is_applied: bool,
    pub created: u64,
    pub replaced: u64,
    /// Known subscribers with the same keys, whose counter was raised.
    pub raised: u64,
    pub unchanged: u64,
    /// Known subscribers whose other settings differ from the file's and were kept.
    pub differing: u64,
    /// Rows whose MSISDN another subscriber has too.
    pub shared_msisdns: u64,
    pub new_profiles: Vec<ProfileName>,
    pub new_plans: Vec<(PlanName, Plan)>,
    pub problem_count: u64,
    /// The first hundred problems.
    pub problems: Vec<Problem>,
}

#[derive(Debug)]
pub enum PastEvent {
    FailureReport(FailureReport),
    Resync(ResyncRecord),
    Audit(AuditRecord),
}
