//! What is on trial: one daemon on SQLite, or two replicas on a Patroni cluster.

use std::{
    fs,
    path::PathBuf,
    sync::Arc,
    thread::{self, sleep},
    time::Duration,
};

use aucd_rig::{Daemon, Patroni, Relay, Workdir, run, wait_for};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::{clerk, ledger::Ledger, nodes::LOADS};

/// The delay between nodes and a replica. Without it, a few requests in flight would take all the
/// processor.
const LATENCY: Duration = Duration::from_millis(10);
/// The Postgres sessions of a replica: its pool, and the one that listens.
const SESSIONS_PER_REPLICA: usize = 9;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Store {
    Sqlite,
    SynchronousPatroni,
    AsynchronousPatroni,
}

/// The ways to one replica, which stay the same when it starts again.
pub struct Endpoints {
    pub replica: usize,
    pub grpc: Relay,
    pub gsup: Relay,
    pub diameter: Relay,
    pub sbi: Relay,
    /// A socket's path must be short.
    folder: TempDir,
}

pub struct Replica {
    pub daemon: Daemon,
    pub endpoints: Arc<Endpoints>,
}

pub struct Cluster {
    pub patroni: Patroni,
    /// The relays from the replicas to each member of the cluster.
    pub relays: [Relay; 3],
}

pub struct Site {
    pub replicas: Vec<Replica>,
    pub cluster: Option<Cluster>,
    pub store: Store,
    pub ledger: Arc<Ledger>,
    /// It names the database and the master key.
    pub workdir: Workdir,
    /// The place as it was when the file `backup` was made.
    pub backup: Option<Workdir>,
    /// The index of the first IMSI that no file has had.
    pub next_imsi: u64,
    /// The last subscriber of the last import that succeeded.
    pub imported: Option<u64>,
}

impl Endpoints {
    fn new(replica: usize) -> Self {
        let [grpc, gsup, diameter, sbi] =
            [(); 4].map(|()| Relay::with_latency(String::new(), LATENCY));
        Self { replica, grpc, gsup, diameter, sbi, folder: TempDir::new().unwrap() }
    }

    pub fn hostapd(&self) -> PathBuf {
        self.folder.path().join("gateway")
    }

    pub fn relays(&self) -> [&Relay; 4] {
        [&self.grpc, &self.gsup, &self.diameter, &self.sbi]
    }

    fn serve(&self, workdir: &Workdir) -> Daemon {
        let workdir = workdir.with("AUCD_HOSTAPD_SOCKET", self.hostapd().display());
        // The name lets Postgres tell this daemon's sessions from those of any other.
        let workdir = workdir.with("PGAPPNAME", rand::random::<u64>());
        let daemon = workdir.serve("--diameter-listen 127.0.0.1:0 --sbi-listen 127.0.0.1:0");
        for (relay, protocol) in self.relays().into_iter().zip(["grpc", "gsup", "diameter", "sbi"])
        {
            relay.redirect(daemon.address(protocol));
        }
        daemon
    }
}

impl Site {
    pub fn start(binary: &str, store: Store, ledger: Arc<Ledger>) -> Self {
        let mut workdir = Workdir::new(binary, env!("CARGO_TARGET_TMPDIR"))
            .with("AUCD_GSUP_IDLE_SECONDS", 30)
            .with("AUCD_DIAMETER_IDLE_SECONDS", 30);
        let cluster = (store != Store::Sqlite).then(|| {
            let patroni = Patroni::start(store == Store::SynchronousPatroni);
            let relays = patroni.members.each_ref().map(|member| Relay::start(member.address()));
            let addresses = relays.each_ref().map(|relay| relay.address.clone());
            workdir = workdir.with("AUCD_DATABASE", Patroni::url(&addresses));
            Cluster { patroni, relays }
        });
        let replica = |index| {
            let endpoints = Arc::new(Endpoints::new(index));
            Replica { daemon: endpoints.serve(&workdir), endpoints }
        };
        let replicas: Vec<_> = (0..if cluster.is_some() { 2 } else { 1 }).map(replica).collect();
        workdir.write("cards.csv", ledger.csv(clerk::SUBSCRIBERS));
        replicas[0].daemon.aucd("subscriber import cards.csv").ok();
        let next_imsi = clerk::SUBSCRIBERS.end;
        Self { replicas, cluster, store, ledger, workdir, backup: None, next_imsi, imported: None }
    }

    pub fn endpoints(&self) -> Vec<Arc<Endpoints>> {
        self.replicas.iter().map(|replica| replica.endpoints.clone()).collect()
    }

    pub fn stop(&mut self, replica: usize, signal: Signal) {
        let status = self.replicas[replica].daemon.process.end(signal);
        assert!(status.success() || signal == Signal::KILL, "a daemon stopped with {status}");
    }

    pub fn resume(&mut self, replica: usize) {
        let Replica { daemon, endpoints } = &mut self.replicas[replica];
        *daemon = endpoints.serve(&self.workdir);
    }

    /// Runs `work` while no replica does.
    pub fn while_stopped(&mut self, work: impl FnOnce(&mut Self)) {
        (0..self.replicas.len()).for_each(|replica| self.stop(replica, Signal::TERM));
        work(self);
        (0..self.replicas.len()).for_each(|replica| self.resume(replica));
    }

    /// Waits until every load and the clerk are served again by every replica, and checks the ledger.
    pub fn await_service(&mut self) {
        self.cluster.iter().for_each(|cluster| cluster.patroni.await_standbys());
        let progress = || {
            let entries = self.ledger.entries();
            let loads =
                (0..self.replicas.len()).flat_map(|replica| LOADS.map(|load| (load, replica)));
            let mut counts = vec![(("The clerk", 0), entries.changes)];
            for source in loads {
                let count = entries.served.get(&source).or(entries.vectors.get(&source));
                counts.push((source, count.copied().unwrap_or(0)));
            }
            counts
        };
        for (index, (source, before)) in progress().into_iter().enumerate() {
            wait_for(&format!("service for {source:?}"), || {
                self.ledger.assert_clean();
                (progress()[index].1 > before).then_some(())
            });
        }
        if let Some(index) = self.imported {
            self.insist(&format!("subscriber show {}", self.ledger.imsi(index)));
        }
        self.assert_sound();
    }

    pub fn assert_sound(&mut self) {
        self.ledger.assert_clean();
        for replica in &mut self.replicas {
            assert_eq!(replica.daemon.process.status(), None, "a daemon has ended");
        }
    }

    /// Repeats a command until it succeeds, as an operator would. False if it is refused because of
    /// an import: on Postgres, one whose replica was killed is taken to run for two more minutes.
    pub fn insist(&self, command: &str) -> bool {
        wait_for(command, || {
            let ran = self.replicas[0].daemon.aucd(command);
            if ran.succeeded
                || self.cluster.is_some() && ran.stderr.contains("an import is running")
            {
                return Some(ran.succeeded);
            }
            eprint!("  {command}: {}", ran.stderr);
            sleep(Duration::from_millis(500));
            None
        })
    }

    /// The one way back in time that aucd is known not to notice.
    pub fn put_back_a_plain_copy(&mut self) {
        // Otherwise the clerk would be the first to fail the run.
        self.ledger.entries().losses += 1;
        self.while_stopped(|site| {
            drop(run(site.workdir.program("cp").args(["-a", "data", "copy"]), "").ok())
        });
        self.await_service();
        self.while_stopped(|site| {
            fs::remove_dir_all(site.workdir.path("data")).unwrap();
            fs::rename(site.workdir.path("copy"), site.workdir.path("data")).unwrap();
        });
    }

    pub fn peak_memory(&self) -> Vec<u64> {
        self.replicas.iter().map(|replica| replica.daemon.process.peak_memory()).collect()
    }

    /// Waits, once the loads have ended, until no connection is left. Returns the most sessions
    /// that a replica has on Postgres.
    pub fn await_no_connections(&self) -> Option<usize> {
        for Replica { daemon, .. } in &self.replicas {
            wait_for("the nodes' connections to close", || {
                sleep(Duration::from_millis(200));
                let open = |protocol| daemon.metric("aucd_connections", protocol);
                (["grpc", "gsup", "diameter", "sbi"].map(open) == [0.0; 4]).then_some(())
            });
        }
        let patroni = &self.cluster.as_ref()?.patroni;
        let count = "SELECT count(*) FROM pg_stat_activity WHERE usename = 'aucd'
            GROUP BY application_name ORDER BY 1 DESC LIMIT 1";
        let sessions = patroni.members[patroni.primary()].sql(count).unwrap().parse().unwrap();
        assert!(sessions <= SESSIONS_PER_REPLICA, "{sessions} sessions are open");
        Some(sessions)
    }
}

impl Drop for Site {
    /// The logs go with their folders, so a failure shows their ends.
    fn drop(&mut self) {
        if thread::panicking() {
            let members = self.cluster.iter().flat_map(|cluster| &cluster.patroni.members);
            let daemons = self.replicas.iter().map(|replica| replica.daemon.log());
            for log in daemons.chain(members.map(|member| member.log())) {
                let lines: Vec<_> =
                    log.lines().filter(|line| !line.contains("connection")).collect();
                eprintln!("\n{}", lines[lines.len().saturating_sub(20)..].join("\n"));
            }
        }
    }
}
