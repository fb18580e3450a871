//! The requests with which the centre's events reach a node.

use aucd_centre::NodeEvent;
use aucd_model::LocationKind;

use crate::{
    Identity,
    codec::{Writer, application, command},
    cx, s6a, swx,
};

pub(crate) struct OutgoingRequest {
    pub(crate) application: u32,
    pub(crate) command: u32,
    pub(crate) to: Identity,
    pub(crate) avps: Vec<u8>,
}

impl OutgoingRequest {
    /// The request for an event, or `None` if Diameter does not carry it.
    pub(crate) fn of(event: &NodeEvent) -> Option<Self> {
        let mut avps = Vec::new();
        let out = &mut Writer(&mut avps);
        let (application, command, contact) = match event {
            NodeEvent::Cancel(cancellation) if cancellation.kind == LocationKind::SCscf => {
                cx::terminate(cancellation, out)?;
                (application::CX, command::REGISTRATION_TERMINATION, &cancellation.contact)
            }
            NodeEvent::Cancel(cancellation) if cancellation.kind == LocationKind::Aaa => {
                swx::terminate(cancellation, out);
                (application::SWX, command::REGISTRATION_TERMINATION, &cancellation.contact)
            }
            NodeEvent::Cancel(cancellation) => {
                s6a::cancel(cancellation, out);
                (application::S6A, command::CANCEL_LOCATION, &cancellation.contact)
            }
            NodeEvent::Changed { kind, location, subscription } if kind.uses_plan() => {
                s6a::insert_data(subscription, out);
                (application::S6A, command::INSERT_SUBSCRIBER_DATA, &location.contact)
            }
            NodeEvent::Changed { .. } | NodeEvent::SdmDataChanged { .. } => return None,
        };
        Some(Self { application, command, to: Identity::from_contact(contact.as_ref())?, avps })
    }
}
