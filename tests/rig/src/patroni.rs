//! A Patroni cluster: three members with the settings of `deploy/patroni.yml`, and an etcd.

use std::{
    fs::{self, File},
    net::Ipv4Addr,
    process::Command,
    thread::sleep,
    time::Duration,
};

use base64::prelude::*;
use rustix::process::Signal;
use serde_json::json;
use tempfile::TempDir;

use crate::{
    Process, http,
    postgres::{PORT, dump, folder, programs, psql, tool},
    process::{private_address, send},
};

const SETTINGS: &str = include_str!("../../../deploy/patroni.yml");
const PASSWORD: &str = "for-tests";

pub struct Patroni {
    pub members: [Member; 3],
    is_synchronous: bool,
    _etcd: Process,
    _folder: TempDir,
}

/// One member of the cluster: Patroni, and the Postgres that it starts.
pub struct Member {
    patroni: Option<Process>,
    folder: TempDir,
    address: Ipv4Addr,
    etcd: String,
}

impl Patroni {
    /// Starts a cluster with the database `aucd`, whose owner is no superuser.
    pub fn start(is_synchronous: bool) -> Self {
        let folder = folder();
        let host = private_address();
        let clients = format!("http://{host}:2379");
        let peers = format!("http://{host}:2380");
        let mut etcd = Command::new("etcd");
        etcd.current_dir(folder.path()).stderr(File::create(folder.path().join("log")).unwrap());
        etcd.args(["--listen-client-urls", &clients, "--advertise-client-urls", &clients]);
        etcd.args(["--listen-peer-urls", &peers, "--initial-advertise-peer-urls", &peers]);
        etcd.args(["--initial-cluster", &format!("default={peers}")]);
        let _etcd = Process::spawn(&mut etcd);
        let etcd = format!("{host}:2379");
        wait_for("etcd", || http::request(&etcd, "GET /health", "", "").ok());

        let members = [(); 3].map(|()| Member::start(&etcd));
        let cluster = Self { members, is_synchronous, _etcd, _folder: folder };
        let primary = &cluster.members[cluster.primary()];
        if !is_synchronous {
            primary.order("PATCH /config", &json!({"synchronous_mode": false}));
        }
        cluster.await_standbys();
        let script =
            format!("CREATE USER aucd PASSWORD '{PASSWORD}'; CREATE DATABASE aucd OWNER aucd");
        primary.sql(&script).unwrap();
        cluster
    }

    /// The URL of aucd's database on the servers at these addresses, each `host:port`.
    pub fn url(addresses: &[String]) -> String {
        format!("postgres://aucd:{PASSWORD}@{}/aucd", addresses.join(","))
    }

    /// Waits until there is a primary, and returns its index among the members.
    pub fn primary(&self) -> usize {
        wait_for("a primary", || self.members.iter().position(|member| member.is("primary")))
    }

    /// Waits until another member is the primary, without asking this one.
    pub fn await_successor(&self, old: usize) -> &Member {
        let others = || self.members.iter().enumerate().filter(|(index, _)| *index != old);
        wait_for("a new primary", || others().find(|(_, member)| member.is("primary"))).1
    }

    /// Waits until both standbys have all that the primary has written so far.
    pub fn await_standbys(&self) {
        let primary = || &self.members[self.primary()];
        let written = wait_for("the primary", || primary().sql("SELECT pg_current_wal_lsn()"));
        let count =
            format!("SELECT count(*) FROM pg_stat_replication WHERE replay_lsn >= '{written}'");
        wait_for("the standbys", || primary().sql(&count).filter(|count| count == "2"));
        self.successor();
    }

    pub fn switch_over(&self) {
        let old = self.primary();
        let order =
            json!({"leader": self.members[old].name(), "candidate": self.successor().name()});
        self.members[old].order("POST /switchover", &order);
        self.await_successor(old);
    }

    /// Returns an SQL script that restores the database to its present state.
    pub fn dump(&self) -> String {
        let primary = &self.members[self.primary()];
        dump(primary.folder.path(), &Self::url(&[primary.address()]))
    }

    fn successor(&self) -> &Member {
        let role = if self.is_synchronous { "sync" } else { "replica" };
        wait_for("a standby", || self.members.iter().find(|member| member.is(role)))
    }
}

impl Member {
    fn start(etcd: &str) -> Self {
        let mut member =
            Self { patroni: None, folder: folder(), address: private_address(), etcd: etcd.into() };
        // On one machine, the members' sockets would have one path.
        let settings = format!("{SETTINGS}  parameters: {{unix_socket_directories: ''}}\n");
        fs::write(member.folder.path().join("patroni.yml"), settings).unwrap();
        member.boot();
        member
    }

    /// The address of this member's Postgres, as `host:port`.
    pub fn address(&self) -> String {
        format!("{}:{PORT}", self.address)
    }

    pub fn boot(&mut self) {
        let path = |name| self.folder.path().join(name).display().to_string();
        let variables = [
            ("NAME", self.name()),
            ("ETCD3_HOSTS", self.etcd.clone()),
            ("RESTAPI_LISTEN", self.api()),
            ("RESTAPI_CONNECT_ADDRESS", self.api()),
            ("POSTGRESQL_LISTEN", self.address()),
            ("POSTGRESQL_CONNECT_ADDRESS", self.address()),
            ("POSTGRESQL_DATA_DIR", path("data")),
            ("POSTGRESQL_BIN_DIR", programs().display().to_string()),
            ("POSTGRESQL_PGPASS", path("pgpass")),
            ("RESTAPI_USERNAME", "patroni".into()),
            ("RESTAPI_PASSWORD", PASSWORD.into()),
            ("SUPERUSER_PASSWORD", PASSWORD.into()),
            ("REPLICATION_PASSWORD", PASSWORD.into()),
        ];
        let log = File::options().create(true).append(true).open(path("log")).unwrap();
        let mut command = tool(self.folder.path(), "/usr/bin/patroni");
        command.envs(variables.map(|(name, value)| (format!("PATRONI_{name}"), value)));
        command.arg("patroni.yml").stdout(log.try_clone().unwrap()).stderr(log);
        self.patroni = Some(Process::spawn(&mut command));
    }

    /// Kills Patroni and leaves its Postgres running.
    pub fn kill_patroni(&mut self) {
        self.patroni = None;
    }

    pub fn signal_postgres(&self, signal: Signal) {
        self.postgres_processes().into_iter().for_each(|process| send(process, signal));
    }

    /// Stops the WAL senders, so that the standbys get nothing until Postgres is sent SIGCONT.
    pub fn stall_replication(&self) {
        let senders = self.sql("SELECT pid FROM pg_stat_replication").unwrap();
        senders.lines().for_each(|process| send(process.parse().unwrap(), Signal::STOP));
    }

    /// The ids of the server's process and its children, found by their working directory.
    pub fn postgres_processes(&self) -> Vec<u32> {
        let data = self.folder.path().canonicalize().unwrap().join("data");
        let names = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.file_name());
        let ids = names.filter_map(|name| name.to_str()?.parse().ok());
        ids.filter(|id| fs::read_link(format!("/proc/{id}/cwd")).is_ok_and(|cwd| cwd == data))
            .collect()
    }

    /// Runs SQL in aucd's database, as its owner.
    pub fn aucd_sql(&self, script: &str) -> String {
        psql(self.folder.path(), &Patroni::url(&[self.address()]), script).ok().trim().into()
    }

    /// Runs SQL as the superuser. Returns `None` if it fails.
    pub fn sql(&self, script: &str) -> Option<String> {
        let url = format!("postgres://postgres:{PASSWORD}@{}/postgres", self.address());
        let ran = psql(self.folder.path(), &url, script);
        ran.succeeded.then(|| ran.stdout.trim().into())
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap()).into()
    }

    fn name(&self) -> String {
        format!("member-{}", self.address.octets()[3])
    }

    fn api(&self) -> String {
        format!("{}:8008", self.address)
    }

    fn is(&self, role: &str) -> bool {
        matches!(http::request(&self.api(), &format!("GET /{role}"), "", ""), Ok((200, _)))
    }

    /// Patroni refuses some orders until its next round.
    fn order(&self, line: &str, body: &serde_json::Value) {
        let login = format!(
            "Authorization: Basic {}\r\n",
            BASE64_STANDARD.encode(format!("patroni:{PASSWORD}"))
        );
        let give = || http::request(&self.api(), line, &login, &body.to_string()).ok();
        wait_for(line, || give().filter(|(status, _)| *status != 412));
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.kill_patroni();
        self.signal_postgres(Signal::KILL);
    }
}

/// Polls less often than [`crate::wait_for`], since each check starts a program or wakes Patroni.
#[track_caller]
fn wait_for<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    crate::wait_for(what, || {
        let found = check();
        if found.is_none() {
            sleep(Duration::from_millis(300));
        }
        found
    })
}
