use aucd_aka::Invalid;
use aucd_api::{event_service_server::EventService, *};
use aucd_store::{Cursor, Event, EventFilter, Recorded, Time};
use prost_types::Timestamp;
use tonic::Request;

use super::{Reply, Services, answer, page};
use crate::{caller::Caller, encode, parse, status::Refusal};

#[tonic::async_trait]
impl EventService for Services {
    async fn list_failure_reports(
        &self,
        request: Request<ListFailureReportsRequest>,
    ) -> Reply<ListFailureReportsResponse> {
        answer(request, |caller, it| async move {
            let filter = filter(&it.page_token, &it.imsi, it.start_time, it.end_time)?;
            let (failure_reports, next_page_token) =
                self.list(&caller, &filter, it.page_size, encode::failure_report).await?;
            Ok(ListFailureReportsResponse { failure_reports, next_page_token })
        })
        .await
    }

    async fn list_resyncs(
        &self,
        request: Request<ListResyncsRequest>,
    ) -> Reply<ListResyncsResponse> {
        answer(request, |caller, it| async move {
            let filter = filter(&it.page_token, &it.imsi, it.start_time, it.end_time)?;
            let (resyncs, next_page_token) =
                self.list(&caller, &filter, it.page_size, encode::resync).await?;
            Ok(ListResyncsResponse { resyncs, next_page_token })
        })
        .await
    }

    async fn list_audit_records(
        &self,
        request: Request<ListAuditRecordsRequest>,
    ) -> Reply<ListAuditRecordsResponse> {
        answer(request, |caller, it| async move {
            let filter = filter(&it.page_token, &it.imsi, it.start_time, it.end_time)?;
            let (audit_records, next_page_token) =
                self.list(&caller, &filter, it.page_size, encode::audit_record).await?;
            Ok(ListAuditRecordsResponse { audit_records, next_page_token })
        })
        .await
    }
}

impl Services {
    async fn list<E: Event, M>(
        &self,
        caller: &Caller,
        filter: &EventFilter,
        size: u32,
        encode: fn(Recorded<E>) -> M,
    ) -> Result<(Vec<M>, String), Refusal> {
        let size = parse::page_size(size);
        let mut events = self.centre.events(&caller.name, filter, size + 1).await?;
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
