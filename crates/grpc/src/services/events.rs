use aucd_aka::Invalid;
use aucd_api::{event_service_server::EventService, *};
use aucd_store::{self as store, Cursor, Event, EventFilter, Recorded, Time};
use prost_types::Timestamp;
use tonic::Request;

use super::{Reply, Services, answer, page};
use crate::{encode, parse, status::Refusal};

#[tonic::async_trait]
impl EventService for Services {
    async fn list_failure_reports(
        &self,
        request: Request<ListFailureReportsRequest>,
    ) -> Reply<ListFailureReportsResponse> {
        answer(request, |_, it| async move {
            let filter = filter(&it.page_token, &it.imsi, it.start_time, it.end_time)?;
            let (failure_reports, next_page_token) =
                self.list(&filter, it.page_size, failure_report).await?;
            Ok(ListFailureReportsResponse { failure_reports, next_page_token })
        })
        .await
    }

    async fn list_resyncs(
        &self,
        request: Request<ListResyncsRequest>,
    ) -> Reply<ListResyncsResponse> {
        answer(request, |_, it| async move {
            let filter = filter(&it.page_token, &it.imsi, it.start_time, it.end_time)?;
            let (resyncs, next_page_token) = self.list(&filter, it.page_size, resync).await?;
            Ok(ListResyncsResponse { resyncs, next_page_token })
        })
        .await
    }

    async fn list_audit_records(
        &self,
        request: Request<ListAuditRecordsRequest>,
    ) -> Reply<ListAuditRecordsResponse> {
        answer(request, |_, it| async move {
            let filter = filter(&it.page_token, &it.imsi, it.start_time, it.end_time)?;
            let (audit_records, next_page_token) =
                self.list(&filter, it.page_size, audit_record).await?;
            Ok(ListAuditRecordsResponse { audit_records, next_page_token })
        })
        .await
    }
}

impl Services {
    async fn list<E: Event, M>(
        &self,
        filter: &EventFilter,
        size: u32,
        encode: fn(Recorded<E>) -> M,
    ) -> Result<(Vec<M>, String), Refusal> {
        let size = parse::page_size(size);
        let mut events = self.centre.events(filter, size + 1).await?;
        let token =
            page(&mut events, size, |last| format!("{:x}.{:x}", last.at.time.0, last.at.id));
        Ok((events.into_iter().map(encode).collect(), token))
    }
}

fn filter(
    token: &str,
    imsi: &str,
    start: Option<Timestamp>,
    end: Option<Timestamp>,
) -> Result<EventFilter, Invalid> {
    let cursor = || {
        let (time, id) = token.split_once('.')?;
        let number = |hex| i64::from_str_radix(hex, 16).ok();
        Some(Cursor { time: Time(number(time)?), id: number(id)? })
    };
    Ok(EventFilter {
        imsi: parse::optional_text("imsi", imsi)?,
        start: parse::time("start_time", start)?,
        end: parse::time("end_time", end)?,
        after: (!token.is_empty())
            .then(|| cursor().ok_or_else(parse::bad_page_token))
            .transpose()?,
    })
}

fn failure_report(Recorded { at, caller, event }: Recorded<store::FailureReport>) -> FailureReport {
    FailureReport {
        id: at.id,
        time: Some(encode::time(at.time)),
        imsi: event.imsi.to_string(),
        cause: event.cause.map_or(0, |it| it as i32),
        access_type: event.access_type.map_or(0, |it| it as i32),
        reattempt: event.reattempt,
        node_address: encode::text(event.node_address),
        rand: encode::text(event.rand),
        caller,
    }
}

fn resync(Recorded { at, caller, event }: Recorded<store::ResyncRecord>) -> Resync {
    Resync {
        id: at.id,
        time: Some(encode::time(at.time)),
        imsi: event.imsi.to_string(),
        outcome: event.outcome as i32,
        sqn_before: event.sqn_before.get(),
        sqn_after: event.sqn_after.get(),
        node: encode::text(event.node),
        caller,
    }
}

fn audit_record(Recorded { at, caller, event }: Recorded<store::AuditRecord>) -> AuditRecord {
    let store::AuditRecord { imsi, action, detail } = event;
    let time = Some(encode::time(at.time));
    AuditRecord { id: at.id, time, caller, action, imsi: encode::text(imsi), detail }
}
