//! The settings of each front end: where it listens, whom it takes, and its own.

use std::{net::SocketAddr, str::FromStr, time::Duration};

use aucd_access::{Allowed, ListenerConfig, Trust};
use aucd_diameter::{Identity, codec::result};

use super::sources::Table;

/// GMM causes of TS 24.008 10.5.5.14.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
enum UnknownImsiCause {
    ImsiUnknown = 0x02,
    PlmnNotAllowed = 0x0b,
}

pub struct FrontEnd<S> {
    pub listen: SocketAddr,
    pub listener_config: ListenerConfig,
    pub settings: S,
}

pub fn grpc(table: &mut Table, has_tls: bool, connections: usize) -> Option<FrontEnd<()>> {
    let listen = table.required("listen").map(|Address(address)| address);
    let allow_plaintext = table.switch("allow_plaintext");
    if !has_tls && listen.is_some_and(is_beyond_loopback) && !allow_plaintext {
        let why = "beyond loopback, gRPC needs [tls]; `aucd certs` makes what it takes. \
            Set allow_plaintext only if all who can connect may be administrators";
        table.refuse("listen", why);
    }
    let trust = if has_tls { Trust::Certificate } else { Trust::Administrator };
    let listener_config =
        ListenerConfig { protocol: "grpc", trust, allowed: Allowed::Any, connections };
    Some(FrontEnd { listen: listen?, listener_config, settings: () })
}

pub fn gsup(table: &mut Table) -> Option<FrontEnd<aucd_gsup::Settings>> {
    let listener = listener(table, "gsup", Trust::ServingNode);
    let idle = Duration::from_secs(table.number("gsup.idle_seconds", 2, 86_400).into());
    let unknown_imsi_cause = table.choice::<UnknownImsiCause>("gsup.unknown_imsi_cause")? as u8;
    let (listen, listener_config) = listener?;
    Some(FrontEnd {
        listen,
        listener_config,
        settings: aucd_gsup::Settings { idle, unknown_imsi_cause },
    })
}

pub fn diameter(table: &mut Table, has_tls: bool) -> Option<FrontEnd<aucd_diameter::Settings>> {
    let trust = trust(table, "diameter.tls", has_tls);
    let listener = listener(table, "diameter", trust);
    let host = table.required("diameter.host");
    let realm = table.required("diameter.realm");
    let peers = table.list("diameter.peers").unwrap_or_default();
    let idle = Duration::from_secs(table.number("diameter.idle_seconds", 2, 86_400).into());
    let ims_domain = table.optional("diameter.ims_domain");
    if peers.len() > 256 {
        table.refuse("diameter.peers", "expected at most 256");
    } else if listener.is_none() && !peers.is_empty() {
        table.refuse("diameter.peers", "Diameter is off until diameter.listen is set");
    }
    let for_stranger = match table.choice("diameter.unknown_imsi_cause")? {
        UnknownImsiCause::ImsiUnknown => result::USER_UNKNOWN,
        UnknownImsiCause::PlmnNotAllowed => result::ROAMING_NOT_ALLOWED,
    };
    let (listen, listener_config) = listener?;
    let identity = Identity { host: host?, realm: realm? };
    Some(FrontEnd {
        listen,
        listener_config,
        settings: aucd_diameter::Settings { identity, peers, idle, for_stranger, ims_domain },
    })
}

pub fn sbi(table: &mut Table, has_tls: bool) -> Option<FrontEnd<aucd_sbi::Settings>> {
    let trust = trust(table, "sbi.tls", has_tls);
    let listener = listener(table, "sbi", trust);
    let nrf: Option<aucd_sbi::ApiRoot> = table.optional("sbi.nrf");
    let advertised = table.optional("sbi.advertise");
    if nrf.is_some() && listener.is_none() {
        table.refuse("sbi.nrf", "Nudm is off until sbi.listen is set");
    } else if nrf.as_ref().is_some_and(|nrf| nrf.has_tls()) && !has_tls {
        table.refuse("sbi.nrf", "https needs [tls]");
    }
    let (listen, listener_config) = listener?;
    if is_beyond_loopback(listen) && matches!(listener_config.allowed, Allowed::Any) {
        let why = "AMFs are called back only in these networks, so beyond loopback it needs some, as in 192.0.2.0/28";
        table.refuse("sbi.allow", why);
    }
    Some(FrontEnd { listen, listener_config, settings: aucd_sbi::Settings { nrf, advertised } })
}

pub fn hostapd(table: &mut Table) -> Option<aucd_hostapd::Settings> {
    let is_for_group = table.switch("hostapd.allow_group");
    let aka_prime = table.switch("hostapd.aka_prime");
    Some(aucd_hostapd::Settings {
        socket: table.optional("hostapd.socket")?,
        is_for_group,
        aka_prime,
    })
}

pub fn http(table: &mut Table) -> Option<SocketAddr> {
    table.optional("http.listen").map(|Address(address)| address)
}

/// How a front end trusts its callers, given the setting `key` that switches its TLS on.
fn trust(table: &mut Table, key: &str, has_tls: bool) -> Trust {
    let is_on = table.switch(key);
    if is_on && !has_tls {
        table.refuse(key, "it needs [tls]; `aucd certs` makes what it takes");
    }
    if is_on { Trust::Certificate } else { Trust::ServingNode }
}

/// Reads `listen`, `allow` and `connections` under the protocol's name. Returns `None` if the front
/// end is off.
fn listener(
    table: &mut Table,
    protocol: &'static str,
    trust: Trust,
) -> Option<(SocketAddr, ListenerConfig)> {
    let listen = table.optional(&format!("{protocol}.listen")).map(|Address(address)| address);
    let networks = table.list(&format!("{protocol}.allow")).unwrap_or_default();
    let connections = table.number(&format!("{protocol}.connections"), 1, 65_536) as usize;
    let listen = listen?;
    if networks.is_empty() && trust == Trust::Certificate {
        return Some((
            listen,
            ListenerConfig { protocol, trust, allowed: Allowed::Any, connections },
        ));
    }
    if is_beyond_loopback(listen) && networks.is_empty() {
        let why = "its callers show no certificate, so beyond loopback it needs the networks that \
            may connect, as in 192.0.2.0/28";
        table.refuse(&format!("{protocol}.allow"), why);
    }
    Some((
        listen,
        ListenerConfig { protocol, trust, allowed: Allowed::Networks(networks), connections },
    ))
}

fn is_beyond_loopback(address: SocketAddr) -> bool {
    !address.ip().to_canonical().is_loopback()
}

/// A socket address, with a message that says what one looks like.
struct Address(SocketAddr);

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let address = text.replace("localhost:", "127.0.0.1:").parse();
        address.map(Self).map_err(|_| "expected IP:PORT, as in 127.0.0.1:50051 or [::1]:50051")
    }
}
