//! The user profile, in the XML of TS 29.228 annex E.

use std::io;

use aucd_model::ApplicationServer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::user::User;

type Xml = quick_xml::Writer<Vec<u8>>;

const SESSION_CONTINUED: &str = "0";

pub(super) fn user_data(user: &User) -> io::Result<Vec<u8>> {
    let mut xml = Xml::new(Vec::new());
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    element(&mut xml, "IMSSubscription", |xml| {
        text(xml, "PrivateID", &user.private_identity())?;
        element(xml, "ServiceProfile", |xml| {
            for (uri, is_barred) in user.public_identities() {
                element(xml, "PublicIdentity", |xml| {
                    text(xml, "BarringIndication", if is_barred { "1" } else { "0" })?;
                    text(xml, "Identity", &uri)
                })?;
            }
            let mut servers = user.subscription.plan.application_servers.iter().enumerate();
            servers.try_for_each(|(priority, server)| criterion(xml, priority, server))
        })
    })?;
    Ok(xml.into_inner())
}

fn criterion(xml: &mut Xml, priority: usize, server: &ApplicationServer) -> io::Result<()> {
    element(xml, "InitialFilterCriteria", |xml| {
        text(xml, "Priority", &priority.to_string())?;
        if let Some(method) = &server.method {
            element(xml, "TriggerPoint", |xml| {
                text(xml, "ConditionTypeCNF", "0")?;
                element(xml, "SPT", |xml| {
                    text(xml, "ConditionNegated", "0")?;
                    text(xml, "Group", "0")?;
                    text(xml, "Method", method)
                })
            })?;
        }
        element(xml, "ApplicationServer", |xml| {
            text(xml, "ServerName", server.uri.as_str())?;
            text(xml, "DefaultHandling", SESSION_CONTINUED)
        })
    })
}

fn element(
    xml: &mut Xml,
    name: &str,
    content: impl FnOnce(&mut Xml) -> io::Result<()>,
) -> io::Result<()> {
    xml.create_element(name).write_inner_content(content).map(drop)
}

fn text(xml: &mut Xml, name: &str, text: &str) -> io::Result<()> {
    xml.create_element(name).write_text_content(BytesText::new(text)).map(drop)
}
