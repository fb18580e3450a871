//! The daemon's settings, checked. `config/default.toml` explains each.

mod sources;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use anyhow::Result;
use aucd_aka::named_enum;
use aucd_centre::{Fraud, Retention};
use aucd_grpc::{Grant, TlsFiles};
use aucd_store::{DatabaseUrl, KeyFile, NodeName};
use clap::Args;

use self::sources::Table;
use crate::{arguments::SecretArg, logging::LogFormat};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

named_enum! {
    /// GMM causes of TS 24.008 10.5.5.14.
    enum UnknownImsiCause {
        ImsiUnknown = (0x02, "imsi-unknown"),
        PlmnNotAllowed = (0x0b, "plmn-not-allowed"),
    }
}

/// The flags of every command that opens the store itself.
#[derive(Args)]
#[command(next_help_heading = "Store")]
pub struct StoreArgs {
    /// A file of settings, in TOML
    #[arg(long, value_name = "FILE", env = "AUCD_CONFIG", global = true)]
    config: Option<PathBuf>,
    /// sqlite://PATH or postgres://USER@HOST/DATABASE, or @FILE [default: sqlite://data/aucd.db]
    #[arg(long, value_name = "URL", global = true)]
    database: Option<SecretArg>,
    /// The file that opens the database's keys [default: data/master.key]
    #[arg(long, value_name = "FILE", global = true)]
    master_key: Option<String>,
}

pub struct Settings {
    pub database: DatabaseUrl,
    pub master_key: KeyFile,
    pub log: LogFormat,
    pub centre: aucd_centre::Settings,
    pub grpc: Grpc,
    pub gsup: Option<(SocketAddr, aucd_gsup::Settings)>,
    pub http: Option<SocketAddr>,
}

pub struct Grpc {
    pub listen: SocketAddr,
    pub tls: Option<TlsFiles>,
    pub grants: Vec<Grant>,
    pub connections: usize,
    pub connection_age: Duration,
    pub requests_per_second: u32,
}

impl StoreArgs {
    /// `flags` are those of the command, by the key that each sets.
    pub fn settings(&self, flags: &[(&str, Option<&str>)]) -> Result<Settings> {
        let database = self.database.as_ref().map(|url| url.read("--database")).transpose()?;
        let own = [
            ("database", database.as_ref().map(|url| url.as_str())),
            ("master_key", self.master_key.as_deref()),
        ];
        Settings::from_table(Table::load(self.config.as_deref(), &[&own, flags].concat())?)
    }
}

impl Settings {
    /// For a daemon that lives in `folder` and on a free loopback port, whatever the environment.
    pub fn temporary(folder: &Path) -> Result<Self> {
        let mut table = Table::defaults()?;
        table.set("listen", "127.0.0.1:0");
        Ok(Self {
            database: DatabaseUrl::Sqlite(folder.join("aucd.db")),
            master_key: KeyFile(folder.join("master.key")),
            ..Self::from_table(table)?
        })
    }

    fn from_table(mut table: Table) -> Result<Self> {
        let (database, master_key) = (table.required("database"), table.required("master_key"));
        let log = table.required("log.format");
        let grpc = grpc(&mut table);
        let centre = centre(&mut table, grpc.as_ref().map_or(&[], |grpc| &grpc.grants));
        let gsup = gsup(&mut table);
        let http = table.optional("http.listen").map(|Address(address)| address);
        let whole = || {
            let (database, master_key) = (database?, KeyFile(master_key?));
            Some(Self { database, master_key, log: log?, centre, grpc: grpc?, gsup, http })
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
        reserved_names: grants.iter().map(|grant| grant.name.clone()).collect(),
        allow_xor: table.switch("aka.allow_xor"),
        fraud: Fraud {
            reports: table.number("fraud.reports", 0, 10_000),
            window: Duration::from_secs(table.number("fraud.window_seconds", 1, 2_592_000).into()),
            cancel_location: table.switch("fraud.cancel_location"),
        },
    }
}

fn grpc(table: &mut Table) -> Option<Grpc> {
    let listen = table.required("listen").map(|Address(address)| address);
    let (allow_plaintext, grants) = (table.switch("allow_plaintext"), table.callers(grant));
    let tls = match ["tls.certificate", "tls.key", "tls.client_ca"].map(|it| table.optional(it)) {
        [Some(certificate), Some(key), Some(client_ca)] => {
            if grants.is_empty() {
                table.refuse("callers", "with TLS only those listed are served, and none is");
            }
            Some(TlsFiles { certificate, key, client_ca })
        }
        [None, None, None] => {
            if !grants.is_empty() {
                table.refuse("callers", "they are known by certificate, so they need [tls]");
            } else if listen.is_some_and(is_beyond_loopback) && !allow_plaintext {
                let why = "beyond loopback, gRPC needs [tls]; `aucd certs` makes what it takes. \
                    Set allow_plaintext only if all who can connect may be administrators";
                table.refuse("listen", why);
            }
            None
        }
        _ => {
            table.refuse("tls", "expected all of certificate, key and client_ca, or none");
            None
        }
    };
    for (place, grant) in grants.iter().enumerate() {
        let is_same = |it: &Grant| it.certificate.eq_ignore_ascii_case(&grant.certificate);
        if grants[..place].iter().any(is_same) {
            table.refuse("callers", format!("two have the certificate {}", grant.certificate));
        }
    }
    let connections = table.number("limits.connections", 1, 1_000_000) as usize;
    let requests_per_second = table.number("limits.requests_per_second", 0, 1_000_000_000);
    let connection_age =
        Duration::from_secs(table.number("limits.connection_seconds", 1, 31_536_000).into());
    Some(Grpc { listen: listen?, tls, grants, connections, connection_age, requests_per_second })
}

fn grant(entry: &mut Table) -> Option<Grant> {
    let (name, role) = (entry.required::<NodeName>("name"), entry.required("role"));
    let (vectors, networks) = (entry.list("vectors"), entry.list("networks"));
    let requests_per_second = entry.optional("requests_per_second");
    let certificate = entry.optional("certificate").or(name.as_ref().map(NodeName::to_string))?;
    Some(Grant { name: name?, certificate, role: role?, vectors, networks, requests_per_second })
}

fn gsup(table: &mut Table) -> Option<(SocketAddr, aucd_gsup::Settings)> {
    let listen = table.optional("gsup.listen").map(|Address(address)| address);
    let allowed_peers = table.list("gsup.allow").unwrap_or_default();
    if listen.is_some_and(is_beyond_loopback) && allowed_peers.is_empty() {
        let why = "GSUP has no authentication, so beyond loopback it needs the networks that may \
            connect, as in 192.0.2.0/28";
        table.refuse("gsup.allow", why);
    }
    let settings = aucd_gsup::Settings {
        allowed_peers,
        connections: table.number("gsup.connections", 1, 65_536) as usize,
        idle: Duration::from_secs(table.number("gsup.idle_seconds", 2, 86_400).into()),
        unknown_imsi_cause: table.required::<UnknownImsiCause>("gsup.unknown_imsi_cause")? as u8,
    };
    Some((listen?, settings))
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
