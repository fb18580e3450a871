//! What each request means to the centre, and which cause its failure gets.

use std::sync::Arc;

use aucd_access::{Caller, Meter, Metrics, Outcome, Quintets, Serving, driver::Backend};
use aucd_aka::{Imsi, SyncFailure};
use aucd_centre::{Centre, Count, VectorRequest, Watcher};
use aucd_model::{Domain, Error, ErrorKind, FailureReport, Imei, Result};

use crate::{
    Settings,
    codec::{Message, cause, kind},
    connection::{Answer, Connection, Request, Work},
    replies::{self, Reply, domain_code, reply},
};

/// The requests that the centre serves, and their names in the metrics.
const SERVED: [(u8, &str); 5] = [
    (kind::SEND_AUTH_INFO, "SendAuthInfo"),
    (kind::UPDATE_LOCATION, "UpdateLocation"),
    (kind::PURGE_MS, "PurgeMS"),
    (kind::CHECK_IMEI, "CheckIMEI"),
    (kind::AUTH_FAILURE_REPORT, "AuthFailureReport"),
];

pub(crate) fn is_served(kind: u8) -> bool {
    SERVED.iter().any(|(served, _)| *served == kind)
}

/// What all connections share.
pub(crate) struct Procedures {
    pub(crate) centre: Arc<Centre>,
    settings: Settings,
    meters: [(u8, Meter); 5],
    unknown: Meter,
}

impl Procedures {
    pub(crate) fn new(centre: Arc<Centre>, settings: Settings, metrics: &Metrics) -> Self {
        let meters = SERVED.map(|(kind, name)| (kind, metrics.meter("gsup", name)));
        Self { centre, settings, meters, unknown: metrics.meter_of_unknown("gsup") }
    }

    fn meter(&self, kind: u8) -> Option<&Meter> {
        self.meters.iter().find(|(served, _)| *served == kind).map(|(_, meter)| meter)
    }

    async fn send_auth_info(
        &self,
        serving: &Serving,
        imsi: Imsi,
        message: &Message,
    ) -> Result<Reply> {
        let sync_failure = match (message.rand, message.auts) {
            (Some(rand), Some(auts)) => Some(SyncFailure { rand, auts }),
            (None, None) => None,
            _ => return Err(Error::Precondition("AUTS and RAND come only together".into())),
        };
        let count = match message.vectors_requested {
            Some(count @ 1..=5) => Count::new(count.into())?,
            _ => Count::USUAL,
        };
        let permit = serving.may_get(Quintets(domain(message)))?;
        let request = VectorRequest { imsi, count, sync_failure };
        let tuples =
            self.centre.authentication().quintets_with_triplets(permit, request).await?.vectors;
        if tuples.first().is_some_and(|(_, quintet)| quintet.xres.expose().len() == 4) {
            let reason = "GSUP takes no RES of 4 octets, which osmo-msc would read as SRES";
            tracing::warn!(%imsi, "{reason}");
            return Err(Error::Precondition(reason.into()));
        }
        Ok(Reply::Final(Message { tuples, ..reply(message, kind::result(message.kind)) }))
    }

    async fn serve_other_request(
        &self,
        serving: &Serving,
        imsi: Imsi,
        message: &Message,
    ) -> Result<Reply> {
        let domain = domain(message);
        let result = reply(message, kind::result(message.kind));
        Ok(match message.kind {
            kind::UPDATE_LOCATION => {
                let subscription = self
                    .centre
                    .registration()
                    .update_location(serving, imsi, domain.into())
                    .await?;
                let insert = replies::insert_data(
                    &subscription.details,
                    domain,
                    reply(message, kind::INSERT_DATA),
                );
                Reply::InsertData(insert, Box::new(result))
            }
            kind::PURGE_MS => {
                self.centre.registration().purge(serving, imsi, domain.into(), None).await?;
                Reply::Final(result)
            }
            kind::CHECK_IMEI => {
                let imei =
                    message.imei.unwrap_or_default().with_digits(Imei::from_leading_digits)?;
                self.centre.registration().record_imei(serving, imsi, imei).await?;
                replies::accept_equipment(message)
            }
            _ => {
                let report = FailureReport::bare(imsi, serving.node().cloned());
                self.centre.authentication().report_failure(serving, report).await?;
                Reply::Silence
            }
        })
    }

    fn reply_for_error(&self, error: &Error, request: &Message) -> Reply {
        let cause = match (error, request.kind) {
            (Error::UnknownSubscriber(_) | Error::Invalid(_), kind::CHECK_IMEI) => {
                cause::INVALID_MANDATORY_INFORMATION
            }
            (Error::UnknownSubscriber(_), kind::PURGE_MS) => cause::IMSI_UNKNOWN,
            (Error::UnknownSubscriber(_), _) => self.settings.unknown_imsi_cause,
            (Error::NotAllowed(_, Domain::Ps), _) => cause::GPRS_NOT_ALLOWED,
            (Error::NotAllowed(..) | Error::Barred(_), _) => cause::PLMN_NOT_ALLOWED,
            _ => return replies::transient_failure(request),
        };
        replies::error_reply(request, cause)
    }
}

/// The backend of one connection, which takes its work to the centre.
pub(crate) struct Session {
    pub(crate) procedures: Arc<Procedures>,
    pub(crate) caller: Arc<Caller>,
    pub(crate) watcher: Watcher,
}

impl Session {
    async fn answer(&self, request: &Request) -> Reply {
        let timing = self.procedures.meter(request.message.kind).map(|meter| meter.start(None));
        let result = self.call_centre(request).await;
        if let Some(timing) = timing {
            timing.finish(Outcome::of(&result));
        }
        result.unwrap_or_else(|error| {
            tracing::debug!(%error, node = %request.node.node(), "GSUP request refused");
            self.procedures.reply_for_error(&error, &request.message)
        })
    }

    async fn call_centre(&self, Request { message, imsi, node }: &Request) -> Result<Reply> {
        let serving = self.caller.serve(Some(node.node().clone()))?;
        if !message.source_name.is_empty() {
            self.watcher.add(node)?;
        }
        match message.kind {
            kind::SEND_AUTH_INFO => self.procedures.send_auth_info(&serving, *imsi, message).await,
            // The rarer requests are boxed, to keep the future of the common one small.
            _ => Box::pin(self.procedures.serve_other_request(&serving, *imsi, message)).await,
        }
    }
}

impl Backend<Connection> for Session {
    async fn serve(&self, work: Work) -> Answer {
        match work {
            // The request is borrowed, so that the future does not hold a second copy.
            Work::Serve(ref request) => return Answer::Served(self.answer(request).await),
            Work::Watch(node) => return Answer::Other(self.watcher.add(&node)),
            Work::Confirm(cancellation) => self.watcher.confirm(cancellation),
            Work::CountRejected(kind) => {
                if let Some(meter) = self.procedures.meter(kind) {
                    meter.count(ErrorKind::Unavailable);
                }
            }
            Work::CountUnknown => self.procedures.unknown.count(ErrorKind::InvalidArgument),
        }
        Answer::Other(Ok(()))
    }

    fn is_ready(&self) -> bool {
        self.procedures.centre.monitoring().is_ready()
    }
}

/// A message's CN domain, which is PS if the element is absent.
fn domain(message: &Message) -> Domain {
    if message.domain == Some(domain_code(Domain::Cs)) { Domain::Cs } else { Domain::Ps }
}
