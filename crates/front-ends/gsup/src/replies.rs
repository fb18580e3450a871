//! The messages that aucd sends.

use aucd_aka::Imsi;
use aucd_centre::NodeEvent;
use aucd_model::{CancelReason, Cancellation, Details, Domain, NodeName};

use crate::codec::{Bcd, Message, PdpInfo, cause, kind};

const SESSION_END: u8 = 3;
const SUBSCRIBER_MANAGEMENT: u8 = 1;
/// The RP cause "requested facility not implemented" (TS 24.011 8.2.5.4).
const SMS_NOT_IMPLEMENTED: u8 = 0x45;

pub(crate) enum Reply {
    Silence,
    Final(Message),
    /// An InsertSubscriberData request, and the UpdateLocation result that is sent once the node
    /// has acknowledged it.
    InsertData(Message, Box<Message>),
}

/// After a network failure a phone tries again, where some other causes make it give up its SIM
/// until it is restarted. But osmo-msc turns any error to CheckIMEI into "illegal ME", and aucd
/// refuses no equipment, so that is accepted and only its record is lost.
pub(crate) fn transient_failure(message: &Message) -> Reply {
    match message.kind {
        kind::CHECK_IMEI => accept_equipment(message),
        _ => error_reply(message, cause::NETWORK_FAILURE),
    }
}

pub(crate) fn accept_equipment(message: &Message) -> Reply {
    Reply::Final(Message { imei_result: Some(0), ..reply(message, kind::result(message.kind)) })
}

/// The answer to a message for a service that aucd does not have, so that no phone is left waiting.
pub(crate) fn decline(message: &Message) -> Reply {
    match message.kind {
        kind::PROCESS_SS if message.session_state == Some(SESSION_END) => Reply::Silence,
        kind::READY_FOR_SM => Reply::Final(reply(message, kind::result(message.kind))),
        kind::MO_FORWARD_SM => Reply::Final(Message {
            sm_rp_cause: Some(SMS_NOT_IMPLEMENTED),
            ..reply(message, kind::error(message.kind))
        }),
        _ => error_reply(message, cause::NOT_IMPLEMENTED),
    }
}

/// The answer to a message for another node, since aucd relays nothing between nodes.
pub(crate) fn routing_error(message: &Message) -> Reply {
    if message.kind == kind::ROUTING_ERROR {
        return Reply::Silence;
    }
    let source_name = message.destination_name.clone();
    Reply::Final(Message { source_name, ..reply(message, kind::ROUTING_ERROR) })
}

/// The error with this cause for a request. Any other message gets no answer.
pub(crate) fn error_reply(message: &Message, cause: u8) -> Reply {
    match kind::is_request(message.kind) {
        true => Reply::Final(Message {
            cause: Some(cause),
            ..reply(message, kind::error(message.kind))
        }),
        false => Reply::Silence,
    }
}

/// A message that the centre starts. A node behind a proxy is addressed by name.
pub(crate) fn event_message(event: &NodeEvent, peer: Option<&NodeName>) -> Option<Message> {
    let start = |kind, imsi: Imsi, node: &NodeName| Message {
        kind,
        imsi: Bcd::from_digits(imsi.digits()),
        class: Some(SUBSCRIBER_MANAGEMENT),
        destination_name: if peer == Some(node) { Vec::new() } else { routing_name(node) },
        ..Message::default()
    };
    Some(match event {
        NodeEvent::Cancel(cancellation @ Cancellation { imsi, kind, node, .. }) => Message {
            cancel_type: Some(u8::from(cancellation.reason() == CancelReason::Withdrawn)),
            domain: Some(domain_code(kind.domain())),
            ..start(kind::LOCATION_CANCEL, *imsi, node)
        },
        NodeEvent::Changed { kind, location, subscription } => {
            let message = start(kind::INSERT_DATA, subscription.imsi, &location.node);
            insert_data(&subscription.details, kind.domain(), message)
        }
        NodeEvent::SdmDataChanged { .. } => return None,
    })
}

pub(crate) fn reply(to: &Message, kind: u8) -> Message {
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

pub(crate) fn insert_data(subscriber: &Details, domain: Domain, mut message: Message) -> Message {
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

pub(crate) fn domain_code(domain: Domain) -> u8 {
    match domain {
        Domain::Ps => 1,
        Domain::Cs => 2,
    }
}

/// A node's name as the value of an element: it ends in NUL, unless the name alone fills the
/// element.
fn routing_name(node: &NodeName) -> Vec<u8> {
    node.as_str().bytes().chain([0]).take(u8::MAX.into()).collect()
}
