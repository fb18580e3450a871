//! The daemon's settings, checked. `config/default.toml` explains each.

mod front_ends;
mod sources;

use std::{net::SocketAddr, path::Path, time::Duration};

use anyhow::Result;
use aucd_access::{Grant, Limits, TlsFiles};
use aucd_centre::{Fraud, Retention};
use aucd_model::NodeName;
use aucd_store::{DatabaseUrl, MasterKey};

pub use self::front_ends::FrontEnd;
use self::sources::{Choice, Table};
use crate::logging::LogFormat;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

pub struct Settings {
    pub database: DatabaseUrl,
    pub master_key: MasterKey,
    pub log: LogFormat,
    pub centre: aucd_centre::Settings,
    pub access: aucd_access::Settings,
    pub grpc: FrontEnd<()>,
    pub gsup: Option<FrontEnd<aucd_gsup::Settings>>,
    pub diameter: Option<FrontEnd<aucd_diameter::Settings>>,
    pub sbi: Option<FrontEnd<aucd_sbi::Settings>>,
    pub hostapd: Option<aucd_hostapd::Settings>,
    pub http: Option<SocketAddr>,
}

impl Settings {
    /// Reads the defaults, the file, the environment and `flags`, which are pairs of a setting's
    /// key and its value. Each overrides those before it.
    pub fn load(file: Option<&Path>, flags: &[(&str, Option<&str>)]) -> Result<Self> {
        Self::from_table(Table::load(file, flags)?)
    }

    /// For a daemon that lives in `folder` and on a free loopback port, whatever the environment.
    pub fn temporary(folder: &Path) -> Result<Self> {
        let mut table = Table::defaults()?;
        table.set("listen", "127.0.0.1:0");
        Ok(Self {
            database: DatabaseUrl::Sqlite(folder.join("aucd.db")),
            master_key: MasterKey::in_file(folder.join("master.key")),
            ..Self::from_table(table)?
        })
    }

    fn from_table(mut table: Table) -> Result<Self> {
        let database = table.required("database");
        let master_key = table.required("master_key");
        let log = table.choice("log.format");
        let grants = table.callers(grant);
        let centre = centre(&mut table, &grants);
        let access = access(&mut table, grants, &centre);
        let grpc = front_ends::grpc(&mut table, access.tls.is_some(), access.limits.connections);
        let gsup = front_ends::gsup(&mut table);
        let diameter = front_ends::diameter(&mut table, access.tls.is_some());
        let sbi = front_ends::sbi(&mut table, access.tls.is_some());
        let hostapd = front_ends::hostapd(&mut table);
        let http = front_ends::http(&mut table);
        let whole = || {
            Some(Self {
                database: database?,
                master_key: master_key?,
                log: log?,
                centre,
                access,
                grpc: grpc?,
                gsup,
                diameter,
                sbi,
                hostapd,
                http,
            })
        };
        table.finish(whole())
    }
}

fn centre(table: &mut Table, grants: &[Grant]) -> aucd_centre::Settings {
    let mut retention = |days, count| Retention {
        age: DAY * table.number(days, 1, 36_500),
        count: table.number(count, 1, 1_000_000_000).into(),
    };
    aucd_centre::Settings {
        events: retention("retention.event_days", "retention.events"),
        audit: retention("retention.audit_days", "retention.audit_records"),
        deadline: Duration::from_millis(table.number("limits.deadline_ms", 100, 30_000).into()),
        queue: table.number("limits.queue", 1, 1_000_000) as usize,
        nodes: table.number("limits.nodes", 1, 65_536) as usize,
        cache: (table.number("limits.cache_mib", 0, 1_000_000) as usize) << 20,
        reserved_names: grants.iter().map(|grant| grant.name.clone()).collect(),
        allow_xor: table.switch("aka.allow_xor"),
        fraud: Fraud {
            reports: table.number("fraud.reports", 0, 10_000),
            window: Duration::from_secs(table.number("fraud.window_seconds", 1, 2_592_000).into()),
            cancel_location: table.switch("fraud.cancel_location"),
        },
    }
}

fn access(
    table: &mut Table,
    grants: Vec<Grant>,
    centre: &aucd_centre::Settings,
) -> aucd_access::Settings {
    let tls = tls(table, &grants);
    for (index, grant) in grants.iter().enumerate() {
        let is_same = |it: &Grant| it.certificate.eq_ignore_ascii_case(&grant.certificate);
        if grants[..index].iter().any(is_same) {
            table.refuse("callers", format!("two have the certificate {}", grant.certificate));
        }
    }
    let limits = Limits {
        connections: table.number("limits.connections", 1, 1_000_000) as usize,
        requests: centre.queue,
        watches: centre.nodes_per_caller(),
        requests_per_second: table.number("limits.requests_per_second", 0, 1_000_000_000),
    };
    let seconds = table.number("limits.connection_seconds", 1, 31_536_000);
    aucd_access::Settings {
        tls,
        grants,
        limits,
        connection_age: Duration::from_secs(seconds.into()),
    }
}

fn tls(table: &mut Table, grants: &[Grant]) -> Option<TlsFiles> {
    match ["tls.certificate", "tls.key", "tls.client_ca"].map(|key| table.optional(key)) {
        [Some(certificate), Some(key), Some(client_ca)] => {
            if grants.is_empty() {
                table.refuse("callers", "with TLS only those listed are served, and none is");
            }
            return Some(TlsFiles { certificate, key, client_ca });
        }
        [None, None, None] if grants.is_empty() => {}
        [None, None, None] => {
            table.refuse("callers", "they are known by certificate, so they need [tls]")
        }
        _ => table.refuse("tls", "expected all of certificate, key and client_ca, or none"),
    }
    None
}

fn grant(entry: &mut Table) -> Option<Grant> {
    let name = entry.required::<NodeName>("name");
    let role = entry.choice("role");
    let vectors =
        entry.list("vectors").map(|kinds| kinds.into_iter().map(|Choice(kind)| kind).collect());
    let networks = entry.list("networks");
    let requests_per_second = entry.optional("requests_per_second");
    let certificate = entry.optional("certificate").or(name.as_ref().map(NodeName::to_string))?;
    Some(Grant { name: name?, certificate, role: role?, vectors, networks, requests_per_second })
}
