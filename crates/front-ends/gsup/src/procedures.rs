//! What each request means to the centre, and how its outcome is put to the node.

use std::sync::Arc;

use aucd_aka::{Imsi, SyncFailure};
use aucd_centre::{Centre, Class, Count, Error, Meter, NodeEvent, VectorRequest};
use aucd_store::{CancelReason, Domain, FailureReport, Imei, NodeName, Subscriber};

use crate::{
    Settings,
    codec::{Bcd, Message, PdpInfo, cause, kind},
};

const SESSION_END: u8 = 3;
const SUBSCRIBER_MANAGEMENT: u8 = 1;
/// The RP cause "requested facility not implemented" (TS 24.011 8.2.5.4).
const SMS_NOT_IMPLEMENTED: u8 = 0x45;

/// A request for the centre.
pub(crate) struct Request {
    pub(crate) message: Message,
    pub(crate) imsi: Imsi,
    pub(crate) node: NodeName,
    /// The peer's IP address: unlike its name, it is not the peer's to choose.
    pub(crate) caller: NodeName,
}

pub(crate) enum Answer {
    Silence,
    Final(Message),
    /// The second is sent once the node has acknowledged the first.
    InsertData(Message, Box<Message>),
}

pub(crate) struct Procedures {
    pub(crate) centre: Arc<Centre>,
    pub(crate) settings: Settings,
    meters: [(u8, Meter); 5],
}

impl Procedures {
    pub(crate) fn new(centre: Arc<Centre>, settings: Settings) -> Self {
        let meters = [
            (kind::SEND_AUTH_INFO, "SendAuthInfo"),
            (kind::UPDATE_LOCATION, "UpdateLocation"),
            (kind::PURGE_MS, "PurgeMS"),
            (kind::CHECK_IMEI, "CheckIMEI"),
            (kind::AUTH_FAILURE_REPORT, "AuthFailureReport"),
        ];
        let meters = meters.map(|(kind, name)| (kind, centre.metrics().meter("gsup", name)));
        Self { centre, settings, meters }
    }

    /// Whether [`Self::serve`] takes messages of this kind. [`decline`] takes the others.
    pub(crate) fn serves(&self, kind: u8) -> bool {
        self.meter(kind).is_some()
    }

    pub(crate) async fn serve(&self, request: Request) -> Answer {
        let timing = self.meter(request.message.kind).map(|meter| meter.start(None));
        let outcome = match request.message.kind {
            kind::SEND_AUTH_INFO => self.send_auth_info(&request).await,
            // Boxed, to keep the future of the common request small.
            _ => Box::pin(self.register(&request)).await,
        };
        let (status, answer) = match outcome {
            Ok(answer) => (Meter::OK, answer),
            Err(error) => {
                tracing::debug!(%error, node = %request.node, "GSUP request refused");
                (error.class().name(), self.explain(&error, &request.message))
            }
        };
        if let Some(timing) = timing {
            timing.finish(status);
        }
        answer
    }

    /// For a request that the centre never sees, in a backlog or a drain.
    pub(crate) fn turn_away(&self, message: &Message) -> Answer {
        if let Some(meter) = self.meter(message.kind) {
            meter.start(None).finish(Class::Unavailable.name());
        }
        passing_fault(message)
    }

    async fn send_auth_info(
        &self,
        Request { message, imsi, node, caller }: &Request,
    ) -> Result<Answer, Error> {
        let sync_failure = match (message.rand, message.auts) {
            (Some(rand), Some(auts)) => Some(SyncFailure { rand, auts }),
            (None, None) => None,
            _ => return Err(Error::Precondition("AUTS and RAND come only together".into())),
        };
        let count = match message.vectors_requested {
            Some(count @ 1..=5) => Count::new(count.into())?,
            _ => Count::USUAL,
        };
        let request = VectorRequest { imsi: *imsi, count, caller, node: Some(node), sync_failure };
        let tuples = self.centre.quintets_with_triplets(request, domain(message)).await?.vectors;
        if tuples.first().is_some_and(|(_, quintet)| quintet.xres.expose().len() == 4) {
            let reason = "GSUP takes no RES of 4 octets, which osmo-msc would read as SRES";
            tracing::warn!(%imsi, "{reason}");
            return Err(Error::Precondition(reason.into()));
        }
        Ok(Answer::Final(Message { tuples, ..reply(message, kind::result(message.kind)) }))
    }

    async fn register(
        &self,
        Request { message, imsi, node, caller }: &Request,
    ) -> Result<Answer, Error> {
        let (imsi, result) = (*imsi, reply(message, kind::result(message.kind)));
        Ok(match message.kind {
            kind::UPDATE_LOCATION => {
                let subscriber = self.centre.update_location(imsi, domain(message), node).await?;
                let insert =
                    insert_data(&subscriber, domain(message), reply(message, kind::INSERT_DATA));
                Answer::InsertData(insert, Box::new(result))
            }
            kind::PURGE_MS => {
                self.centre.purge(imsi, domain(message), node).await?;
                Answer::Final(result)
            }
            kind::CHECK_IMEI => {
                self.centre.record_imei(imsi, imei(message)?).await?;
                accept_equipment(message)
            }
            _ => {
                let node_address = Some(node.clone());
                let report = FailureReport {
                    imsi,
                    cause: None,
                    access_type: None,
                    reattempt: None,
                    node_address,
                    rand: None,
                };
                self.centre.report_failure(caller, report).await?;
                Answer::Silence
            }
        })
    }

    fn explain(&self, error: &Error, request: &Message) -> Answer {
        let cause = match (error, request.kind) {
            (Error::UnknownSubscriber(_) | Error::Invalid(_), kind::CHECK_IMEI) => {
                cause::INVALID_MANDATORY_INFORMATION
            }
            (Error::UnknownSubscriber(_), kind::PURGE_MS) => cause::IMSI_UNKNOWN,
            (Error::UnknownSubscriber(_), _) => self.settings.unknown_imsi_cause,
            (Error::NotAllowed(_, Domain::Ps), _) => cause::GPRS_NOT_ALLOWED,
            (Error::NotAllowed(..) | Error::Barred(_), _) => cause::PLMN_NOT_ALLOWED,
            _ => return passing_fault(request),
        };
        refusal(request, cause)
    }

    fn meter(&self, kind: u8) -> Option<&Meter> {
        self.meters.iter().find(|it| it.0 == kind).map(|it| &it.1)
    }
}

/// After a network failure a phone tries again, where some other causes make it give up its SIM
/// until it is restarted. But osmo-msc turns any error to CheckIMEI into "illegal ME", and aucd
/// refuses no equipment, so that is accepted and only its record is lost.
fn passing_fault(message: &Message) -> Answer {
    match message.kind {
        kind::CHECK_IMEI => accept_equipment(message),
        _ => refusal(message, cause::NETWORK_FAILURE),
    }
}

fn accept_equipment(message: &Message) -> Answer {
    Answer::Final(Message { imei_result: Some(0), ..reply(message, kind::result(message.kind)) })
}

/// The answer to a message for a service that aucd does not have, so that no phone is left waiting.
pub(crate) fn decline(message: &Message) -> Answer {
    match message.kind {
        kind::PROCESS_SS if message.session_state == Some(SESSION_END) => Answer::Silence,
        kind::READY_FOR_SM => Answer::Final(reply(message, kind::result(message.kind))),
        kind::MO_FORWARD_SM => Answer::Final(Message {
            sm_rp_cause: Some(SMS_NOT_IMPLEMENTED),
            ..reply(message, kind::error(message.kind))
        }),
        _ => refusal(message, cause::NOT_IMPLEMENTED),
    }
}

/// aucd relays nothing between nodes.
pub(crate) fn routing_error(message: &Message) -> Answer {
    if message.kind == kind::ROUTING_ERROR {
        return Answer::Silence;
    }
    let source_name = message.destination_name.clone();
    Answer::Final(Message { source_name, ..reply(message, kind::ROUTING_ERROR) })
}

/// Only a request is answered.
pub(crate) fn refusal(message: &Message, cause: u8) -> Answer {
    match kind::is_request(message.kind) {
        true => Answer::Final(Message {
            cause: Some(cause),
            ..reply(message, kind::error(message.kind))
        }),
        false => Answer::Silence,
    }
}

/// A message that the centre starts. A node behind a proxy is addressed by name.
pub(crate) fn announcement(event: &NodeEvent, peer: Option<&NodeName>) -> Message {
    let start = |kind, imsi: Imsi, node: &NodeName| Message {
        kind,
        imsi: Bcd::from_digits(imsi.digits()),
        class: Some(SUBSCRIBER_MANAGEMENT),
        destination_name: if peer == Some(node) { Vec::new() } else { format!("{node}\0").into() },
        ..Message::default()
    };
    match event {
        NodeEvent::Cancel { node, domain, imsi, reason } => Message {
            cancel_type: Some(u8::from(*reason == CancelReason::Withdrawn)),
            domain: Some(domain_code(*domain)),
            ..start(kind::LOCATION_CANCEL, *imsi, node)
        },
        NodeEvent::Changed { node, domain, subscriber } => {
            insert_data(subscriber, *domain, start(kind::INSERT_DATA, subscriber.imsi, node))
        }
    }
}

fn reply(to: &Message, kind: u8) -> Message {
    Message {
        kind,
        imsi: to.imsi,
        class: to.class,
        sm_rp_mr: to.sm_rp_mr,
        session_id: to.session_id,
        session_state: to.session_id.map(|_| SESSION_END),
        destination_name: to.source_name.clone(),
        ..Message::default()
    }
}

fn insert_data(subscriber: &Subscriber, domain: Domain, mut message: Message) -> Message {
    let msisdn = subscriber.msisdn.as_ref().map_or("", |msisdn| msisdn.as_str());
    message.msisdn = Some(Bcd::from_digits(msisdn.bytes()));
    message.domain = Some(domain_code(domain));
    if domain == Domain::Ps {
        let mut apns: Vec<_> = subscriber.apns.iter().map(ToString::to_string).collect();
        apns.extend(apns.is_empty().then(|| "*".into()));
        message.pdp_infos =
            (1..).zip(apns).map(|(context_id, apn)| PdpInfo { context_id, apn }).collect();
        // Without this the node would keep an APN that has been taken away.
        message.pdp_info_complete = true;
    }
    message
}

/// Absent means PS.
fn domain(message: &Message) -> Domain {
    if message.domain == Some(domain_code(Domain::Cs)) { Domain::Cs } else { Domain::Ps }
}

fn domain_code(domain: Domain) -> u8 {
    match domain {
        Domain::Ps => 1,
        Domain::Cs => 2,
    }
}

/// A check digit or a software version after the 14 digits is left out.
fn imei(message: &Message) -> Result<Imei, aucd_aka::Invalid> {
    let bcd = message.imei.unwrap_or_default();
    bcd.with_digits(|digits| String::from_utf8_lossy(digits.get(..14).unwrap_or(digits)).parse())
}
