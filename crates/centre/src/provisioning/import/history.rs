//! The records of past events that an export carries, in the form in which they are staged.
//! The form outlives a restart, so a later version must read it: fields keep their numbers.

use aucd_aka::{Imsi, Invalid, ResyncOutcome, Sqn};
use aucd_model::{
    AccessType, AuditRecord, Error, FailureCause, FailureReport, NodeName, PastEvent, Result,
    ResyncRecord, Time,
};
use aucd_store::Tx;

/// An event with an `action` is an audit record, one with an `outcome` is a resynchronisation, and
/// one with neither is a failure report.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct StagedEvent {
    #[prost(int64, tag = "1")]
    time: i64,
    #[prost(string, tag = "2")]
    caller: String,
    #[prost(sfixed64, tag = "3")]
    imsi: i64,
    #[prost(string, tag = "4")]
    node: String,
    #[prost(int32, tag = "5")]
    cause: i32,
    #[prost(int32, tag = "6")]
    access_type: i32,
    #[prost(bool, optional, tag = "7")]
    reattempt: Option<bool>,
    #[prost(bytes, tag = "8")]
    rand: Vec<u8>,
    #[prost(int32, tag = "9")]
    outcome: i32,
    #[prost(uint64, tag = "10")]
    sqn_before: u64,
    #[prost(uint64, tag = "11")]
    sqn_after: u64,
    #[prost(string, optional, tag = "12")]
    action: Option<String>,
    #[prost(string, tag = "13")]
    detail: String,
}

impl StagedEvent {
    pub(super) fn new(time: Time, caller: &NodeName, event: PastEvent) -> Self {
        let base = Self { time: time.0, caller: caller.to_string(), ..Self::default() };
        let text = |node: Option<NodeName>| node.map(|it| it.to_string()).unwrap_or_default();
        match event {
            PastEvent::FailureReport(it) => Self {
                imsi: it.imsi.to_key(),
                node: text(it.node_address),
                cause: it.cause.map_or(0, |it| it as i32),
                access_type: it.access_type.map_or(0, |it| it as i32),
                reattempt: it.reattempt,
                rand: it.rand.map(|rand| rand.0.into()).unwrap_or_default(),
                ..base
            },
            PastEvent::Resync(it) => Self {
                imsi: it.imsi.to_key(),
                node: text(it.node),
                outcome: it.outcome as i32,
                sqn_before: it.sqn_before.get(),
                sqn_after: it.sqn_after.get(),
                ..base
            },
            PastEvent::Audit(AuditRecord { imsi, action, detail }) => {
                Self { imsi: imsi.map_or(0, Imsi::to_key), action: Some(action), detail, ..base }
            }
        }
    }

    pub(super) async fn write(self, tx: &mut Tx) -> Result<()> {
        let time = Time(self.time);
        let caller = self.caller.parse().map_err(Error::damaged)?;
        match self.event().map_err(Error::damaged)? {
            PastEvent::FailureReport(it) => tx.record_at(time, &caller, &it).await?,
            PastEvent::Resync(it) => tx.record_at(time, &caller, &it).await?,
            PastEvent::Audit(it) => tx.record_at(time, &caller, &it).await?,
        };
        Ok(())
    }

    fn event(self) -> Result<PastEvent, Invalid> {
        let imsi = Imsi::from_key(self.imsi);
        let node = self.node.parse().ok();
        if let Some(action) = self.action {
            return Ok(PastEvent::Audit(AuditRecord { imsi, action, detail: self.detail }));
        }
        let imsi = imsi.ok_or_else(|| Invalid::new("no IMSI"))?;
        Ok(match ResyncOutcome::from_repr(self.outcome) {
            Some(outcome) => {
                let sqn_before = Sqn::new(self.sqn_before)?;
                let sqn_after = Sqn::new(self.sqn_after)?;
                PastEvent::Resync(ResyncRecord { imsi, node, outcome, sqn_before, sqn_after })
            }
            None => PastEvent::FailureReport(FailureReport {
                imsi,
                cause: FailureCause::from_repr(self.cause),
                access_type: AccessType::from_repr(self.access_type),
                reattempt: self.reattempt,
                node_address: node,
                rand: self.rand[..].try_into().ok(),
            }),
        })
    }
}
