use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use aucd_aka::Imsi;
use aucd_api::{event_service_client::EventServiceClient, *};
use clap::Args;
use prost_types::Timestamp;
use tonic::Code;

use crate::{client::Client, output::Listing};

const REPORT_COLUMNS: &[&str] =
    &["time", "imsi", "cause", "access_type", "reattempt", "node_address", "rand", "caller"];
const RESYNC_COLUMNS: &[&str] =
    &["time", "imsi", "outcome", "sqn_before", "sqn_after", "node", "caller"];
const REFUSAL_COLUMNS: &[&str] = &["time", "imsi", "node", "protocol", "reason", "count", "detail"];
const AUDIT_COLUMNS: &[&str] = &["time", "caller", "action", "imsi", "detail"];

/// In a page token that covers two lists, this stands for a list that has ended.
const ENDED: &str = "end";

#[derive(Args)]
struct Selection {
    /// [default: all subscribers]
    imsi: Option<Imsi>,
    /// From this time on: 2026-01-31, 2026-01-31T12:00:00Z, or an age such as 90s, 15m, 2h or 7d
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Timestamp>,
    /// Stop after this many, newest first; 0 lists all
    #[arg(long, value_name = "N", default_value_t = 100)]
    limit: u64,
    /// Go on where an earlier listing stopped
    #[arg(long, value_name = "TOKEN")]
    page_token: Option<String>,
    #[command(flatten)]
    client: Client,
}

/// The `fetch` of [`Listing::list`], for one of the three listings.
macro_rules! fetch {
    ($service:ident.$method:ident($request:ident).$field:ident, $selection:expr) => {
        async |page_size, page_token: String| {
            if page_token == ENDED {
                return Ok((Vec::new(), String::new()));
            }
            let Selection { imsi, since: start_time, until: end_time, .. } = $selection;
            let imsi = imsi.map(|it| it.to_string()).unwrap_or_default();
            let request = $request { page_size, page_token, imsi, start_time, end_time };
            let page = $service.$method(request).await?.into_inner();
            Ok((page.$field, page.next_page_token))
        }
    };
}

#[derive(Args)]
pub struct Failures {
    #[command(flatten)]
    selection: Selection,
}

impl Failures {
    pub async fn run(self) -> Result<()> {
        let it = self.selection;
        let tokens = it.page_token.as_deref().unwrap_or(",").split_once(',');
        let (reports, resyncs) = tokens.context("--page-token: it is not from this command")?;
        let mut service = EventServiceClient::new(it.client.connect().await?);
        let mut listing = Listing::new(it.client.format, it.limit);
        let fetch =
            fetch!(service.list_failure_reports(ListFailureReportsRequest).failure_reports, it);
        let reports =
            listing.list("failure_reports", REPORT_COLUMNS, reports.into(), fetch).await?;
        let fetch = fetch!(service.list_resyncs(ListResyncsRequest).resyncs, it);
        let resyncs = listing.list("resyncs", RESYNC_COLUMNS, resyncs.into(), fetch).await?;
        // Refusals are few, and all come with the first page.
        let fetch = async |_, _| {
            let imsi = it.imsi.map(|imsi| imsi.to_string()).unwrap_or_default();
            let request = ListRefusalsRequest { imsi, start_time: it.since, end_time: it.until };
            let mut refusals = match service.list_refusals(request).await {
                Err(older_daemon) if older_daemon.code() == Code::Unimplemented => Vec::new(),
                listed => listed?.into_inner().refusals,
            };
            match (&it.page_token, it.limit) {
                (Some(_), _) => refusals.clear(),
                (None, 0) => {}
                (None, limit) => refusals.truncate(limit as usize),
            }
            Ok((refusals, String::new()))
        };
        listing.list("refusals", REFUSAL_COLUMNS, String::new(), fetch).await?;
        match [&*reports, &resyncs].map(|token| if token.is_empty() { ENDED } else { token }) {
            [ENDED, ENDED] => listing.finish(""),
            tokens => listing.finish(&tokens.join(",")),
        }
    }
}

#[derive(Args)]
pub struct Audit {
    #[command(flatten)]
    selection: Selection,
}

impl Audit {
    pub async fn run(self) -> Result<()> {
        let it = self.selection;
        let mut service = EventServiceClient::new(it.client.connect().await?);
        let mut listing = Listing::new(it.client.format, it.limit);
        let fetch = fetch!(service.list_audit_records(ListAuditRecordsRequest).audit_records, it);
        let token = it.page_token.clone().unwrap_or_default();
        let next = listing.list("audit_records", AUDIT_COLUMNS, token, fetch).await?;
        listing.finish(&next)
    }
}

/// A time with no zone is in UTC.
fn time(text: &str) -> Result<Timestamp, &'static str> {
    let age =
        [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)].iter().find_map(|(unit, seconds)| {
            let number: u32 = text.strip_suffix(*unit)?.parse().ok()?;
            SystemTime::now().checked_sub(Duration::from_secs(*seconds) * number)
        });
    let time = age.map(Timestamp::from).or_else(|| text.parse().ok());
    time.ok_or("expected a date, a time as in 2026-01-31T12:00:00Z, or an age as in 15m")
}
