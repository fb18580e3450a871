use aucd_aka::Invalid;
use aucd_api::{event_service_server::EventService, *};
use aucd_model::{Cursor, EventFilter, Recorded, Time};
use prost_types::Timestamp;
use tonic::Request;

use super::{Reply, Services, answer, page};
use crate::{encode, parse};

#[tonic::async_trait]
impl EventService for Services {
    async fn list_failure_reports(
        &self,
        request: Request<ListFailureReportsRequest>,
    ) -> Reply<ListFailureReportsResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let filter =
                filter(&request.page_token, &request.imsi, request.start_time, request.end_time)?;
            let size = parse::page_size(request.page_size);
            let events = self
                .centre
                .provisioning()
                .reading(&reader)
                .failure_reports(filter, size + 1)
                .await?;
            let (failure_reports, next_page_token) =
                encode_page(events, size, encode::failure_report);
            Ok(ListFailureReportsResponse { failure_reports, next_page_token })
        })
        .await
    }

    async fn list_resyncs(
        &self,
        request: Request<ListResyncsRequest>,
    ) -> Reply<ListResyncsResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let filter =
                filter(&request.page_token, &request.imsi, request.start_time, request.end_time)?;
            let size = parse::page_size(request.page_size);
            let events =
                self.centre.provisioning().reading(&reader).resyncs(filter, size + 1).await?;
            let (resyncs, next_page_token) = encode_page(events, size, encode::resync);
            Ok(ListResyncsResponse { resyncs, next_page_token })
        })
        .await
    }

    async fn list_audit_records(
        &self,
        request: Request<ListAuditRecordsRequest>,
    ) -> Reply<ListAuditRecordsResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let filter =
                filter(&request.page_token, &request.imsi, request.start_time, request.end_time)?;
            let size = parse::page_size(request.page_size);
            let events =
                self.centre.provisioning().reading(&reader).audit_records(filter, size + 1).await?;
            let (audit_records, next_page_token) = encode_page(events, size, encode::audit_record);
            Ok(ListAuditRecordsResponse { audit_records, next_page_token })
        })
        .await
    }

    async fn list_refusals(
        &self,
        request: Request<ListRefusalsRequest>,
    ) -> Reply<ListRefusalsResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let filter = filter("", &request.imsi, request.start_time, request.end_time)?;
            let refusals = self.centre.provisioning().reading(&reader).refusals(&filter);
            Ok(ListRefusalsResponse {
                refusals: refusals.into_iter().map(encode::refusal).collect(),
            })
        })
        .await
    }
}

fn encode_page<E, M>(
    mut events: Vec<Recorded<E>>,
    size: u32,
    encode: fn(Recorded<E>) -> M,
) -> (Vec<M>, String) {
    let token = page(&mut events, size, |last| format!("{:x}.{:x}", last.at.time.0, last.at.id));
    (events.into_iter().map(encode).collect(), token)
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
