//! Messages drawn between three parties. No key is shown.

use aucd_serving::{Downlink, Identity, Uplink};

/// The distance between two parties, in characters.
const WIDTH: usize = 40;

#[derive(Clone, Copy)]
pub enum Arrow {
    FromPhone,
    ToPhone,
    ToHome,
    FromHome,
    /// Something that the node does.
    Note,
}

pub fn heading() -> String {
    format!("{:WIDTH$}{:WIDTH$}aucd", "phone", "node")
}

pub fn rung(arrow: Arrow, text: &str) -> String {
    let (label, shaft) = (format!(" {text} "), WIDTH - 1);
    let (blank, right, left) =
        (" ".repeat(WIDTH), format!("{label:-^shaft$}>"), format!("<{label:-^shaft$}"));
    let (radio, core) = match arrow {
        Arrow::FromPhone => (right, blank),
        Arrow::ToPhone => (left, blank),
        Arrow::ToHome => (blank, right),
        Arrow::FromHome => (blank, left),
        Arrow::Note => (blank, format!("{label:WIDTH$}")),
    };
    format!("|{radio}|{core}|\n")
}

pub fn identity(identity: Identity) -> String {
    match identity {
        Identity::Permanent(imsi) => format!("IMSI {imsi}"),
        Identity::Temporary(_, tmsi) => format!("TMSI {:08x}", tmsi.0),
    }
}

pub fn downlink(message: &Downlink) -> String {
    match message {
        Downlink::IdentityRequest => "who are you?".into(),
        Downlink::Challenge { rand, .. } => format!("RAND {}.., AUTN", &rand.to_string()[..8]),
        Downlink::NewTmsi(_, tmsi) => format!("new TMSI {:08x}", tmsi.0),
        other => format!("{other:?}"),
    }
}

pub fn uplink(message: &Uplink) -> String {
    match message {
        Uplink::Identity(imsi) => identity(Identity::Permanent(*imsi)),
        Uplink::Response(_) => "RES".into(),
        Uplink::MacFailure => "MAC failure".into(),
        Uplink::SyncFailure(_) => "synchronisation failure, AUTS".into(),
        Uplink::TmsiStored => "TMSI stored".into(),
        other => format!("{other:?}"),
    }
}
