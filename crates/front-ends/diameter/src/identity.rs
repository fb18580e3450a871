//! Who sends a message, and the AVPs that every message of this end starts with.

use std::{fmt, str::FromStr, sync::LazyLock};

use aucd_aka::Invalid;
use aucd_model::Contact;

use crate::codec::{
    Group, Header, Message, RequestError, Verdict, Writer, application,
    avp::{self, VENDOR_3GPP},
};

const NO_STATE_MAINTAINED: u32 = 1;
/// The process id is cached, because asking for it is a system call.
static PROCESS_ID: LazyLock<u32> = LazyLock::new(std::process::id);

/// A host or a realm (RFC 6733 4.3.1). Its case does not count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name(String);

impl Name {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name in lower case, which is how serving nodes are named.
    pub(crate) fn to_lowercase(&self) -> String {
        self.0.to_ascii_lowercase()
    }
}

impl FromStr for Name {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match (1..=255).contains(&text.len()) && text.bytes().all(|c| c.is_ascii_graphic()) {
            true => Ok(Self(text.into())),
            false => Err(Invalid::new("expected a domain name of up to 255 ASCII characters")),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[derive(Clone, Debug)]
pub struct Identity {
    pub host: Name,
    pub realm: Name,
}

impl Identity {
    pub fn of_sender(avps: Group) -> Result<Self, RequestError> {
        Ok(Self {
            host: avps.required(avp::ORIGIN_HOST)?.parse()?,
            realm: avps.required(avp::ORIGIN_REALM)?.parse()?,
        })
    }

    /// A location's contact: the host, the realm and then `more`, with spaces between them.
    pub(crate) fn to_contact(&self, more: &[&str]) -> Result<Contact, Invalid> {
        [&[self.host.as_str(), self.realm.as_str()], more].concat().join(" ").parse()
    }

    /// The identity in a location's contact, or `None` for a node that came by another protocol.
    pub(crate) fn from_contact(contact: Option<&Contact>) -> Option<Self> {
        let mut words = contact?.as_str().split(' ');
        Some(Self { host: words.next()?.parse().ok()?, realm: words.next()?.parse().ok()? })
    }

    pub fn write_origin(&self, out: &mut Writer) {
        out.octets(avp::ORIGIN_HOST, self.host.as_str());
        out.octets(avp::ORIGIN_REALM, self.realm.as_str());
    }

    /// Appends a request of an application. Its session is named after its end-to-end id.
    pub fn request(
        &self,
        header: Header,
        to: &Self,
        out: &mut Vec<u8>,
        more: impl FnOnce(&mut Writer),
    ) {
        header.encode(out, |out| {
            let session = format!("{};{};{}", self.host, *PROCESS_ID, header.end_to_end);
            out.octets(avp::SESSION_ID, session);
            write_stateless(header.application, out);
            self.write_origin(out);
            out.octets(avp::DESTINATION_HOST, to.host.as_str());
            out.octets(avp::DESTINATION_REALM, to.realm.as_str());
            more(out);
        });
    }

    /// Appends the answer to a request, however malformed that is (RFC 6733 6.2).
    pub fn answer(
        &self,
        request: &Message,
        verdict: Verdict,
        out: &mut Vec<u8>,
        more: impl FnOnce(&mut Writer),
    ) {
        let error = if verdict.is_protocol_error() { Header::ERROR } else { 0 };
        let header =
            Header { flags: request.header.flags & Header::PROXIABLE | error, ..request.header };
        let given = Group::lenient(&request.body);
        header.encode(out, |out| {
            if let Some(session) = given.all(avp::SESSION_ID).next() {
                out.octets(avp::SESSION_ID, session.data);
            }
            match verdict {
                Verdict::Base(code) => out.number(avp::RESULT_CODE, code),
                Verdict::Experimental(code) => out.group(avp::EXPERIMENTAL_RESULT, |out| {
                    out.number(avp::VENDOR_ID, VENDOR_3GPP);
                    out.number(avp::EXPERIMENTAL_RESULT_CODE, code);
                }),
            }
            if application::SERVED.contains(&header.application) {
                write_stateless(header.application, out);
            }
            self.write_origin(out);
            more(out);
            given.all(avp::PROXY_INFO).for_each(|proxy| out.octets(avp::PROXY_INFO, proxy.data));
        });
    }
}

pub(crate) fn write_application(application: u32, out: &mut Writer) {
    out.group(avp::VENDOR_SPECIFIC_APPLICATION_ID, |out| {
        out.number(avp::VENDOR_ID, VENDOR_3GPP);
        out.number(avp::AUTH_APPLICATION_ID, application);
    });
}

fn write_stateless(application: u32, out: &mut Writer) {
    write_application(application, out);
    out.number(avp::AUTH_SESSION_STATE, NO_STATE_MAINTAINED);
}
