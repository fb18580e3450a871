//! What goes wrong, and what operators do, under load.

use std::{fs, process::Stdio, thread::sleep, time::Duration};

use aucd_rig::{Process, limit_files, wait_for};
use rand::{
    rngs::StdRng,
    seq::{IndexedRandom, SliceRandom},
};
use rustix::process::Signal;
use sqlx::{ConnectOptions, Connection, Executor, sqlite::SqliteConnectOptions};
use strum::VariantArray;

use crate::site::{Cluster, Site, Store};

const NEW_PER_IMPORT: u64 = 100;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Fault {
    Kill,
    Restart,
    Pause,
    FullDisk,
    CutNodes,
    SilentNodes,
    RotateMasterKey,
    Reseal,
    KillInReseal,
    Import,
    KillInImport,
    Backup,
    Restore,
    // The next two faults happen only on SQLite.
    LoseLockFile,
    /// A row of counters is damaged, which must be reported. The backup is then restored.
    Damage,
    // This fault and those after it happen only on Patroni.
    CutDatabase,
    SilentDatabase,
    PauseDatabase,
    CrashDatabase,
    Switchover,
    Failover,
    /// The old primary goes on running, without its Patroni, after another has been promoted.
    TwoPrimaries,
}

impl Fault {
    /// Each kind comes once, and the others by their weights. In the last third no daemon ends, so
    /// that a leak can show.
    pub fn draw(store: Store, count: usize, rng: &mut StdRng) -> Vec<Self> {
        let applies = |fault: &Self| match store {
            Store::Sqlite => *fault < Self::CutDatabase,
            _ => !matches!(fault, Self::LoseLockFile | Self::Damage),
        };
        let kinds: Vec<_> = Self::VARIANTS.iter().copied().filter(applies).collect();
        let (mut first, mut last): (Vec<_>, Vec<_>) =
            kinds.iter().partition(|fault| fault.ends_a_daemon());
        while first.len() + last.len() < count {
            let fault = *kinds.choose_weighted(rng, |fault| fault.weight()).unwrap();
            if last.len() >= count / 3 {
                first.push(fault);
            } else if !fault.ends_a_daemon() {
                last.push(fault);
            }
        }
        first.shuffle(rng);
        last.shuffle(rng);
        [first, last].concat()
    }

    fn weight(self) -> u32 {
        match self {
            Self::Kill => 6,
            Self::SilentNodes => 1,
            _ => 2,
        }
    }

    fn ends_a_daemon(self) -> bool {
        use Fault::*;
        matches!(
            self,
            Kill | Restart
                | RotateMasterKey
                | KillInReseal
                | KillInImport
                | Restore
                | LoseLockFile
                | Damage
        )
    }

    fn promotes(self) -> bool {
        matches!(self, Self::Switchover | Self::Failover | Self::TwoPrimaries)
    }

    /// Injects the fault, and returns false if nothing came of it. `length` is under a second, and
    /// also picks the replica.
    pub fn inject(self, site: &mut Site, length: Duration) -> bool {
        let may_lose = matches!(self, Self::Restore | Self::Damage)
            || self.promotes() && site.store == Store::AsynchronousPatroni;
        site.ledger.entries().losses += u64::from(may_lose);
        let replica = length.as_millis() as usize % site.replicas.len();
        match (self, &mut site.cluster) {
            (Self::Reseal, _) => return site.insist("keys reseal"),
            (Self::KillInReseal, _) => {
                return kill_during(site, replica, length, |_| "keys reseal");
            }
            (Self::KillInImport, _) => return kill_during(site, replica, length, write_import),
            (_, Some(cluster)) if self == Self::FullDisk || self >= Self::CutDatabase => {
                self.strike_cluster(cluster, length)
            }
            _ => self.strike_replica(site, replica, length),
        }
        if may_lose {
            site.await_service();
            site.ledger.entries().losses += 1;
        }
        true
    }

    fn strike_replica(self, site: &mut Site, replica: usize, length: Duration) {
        let process = &site.replicas[replica].daemon.process;
        let relays = site.replicas[replica].endpoints.relays();
        match self {
            Self::Kill | Self::Restart => {
                site.stop(replica, if self == Self::Kill { Signal::KILL } else { Signal::TERM });
                site.resume(replica);
            }
            Self::Pause => {
                process.signal(Signal::STOP);
                // The pause is now and then longer than a request's deadline.
                sleep(length.mul_f64(4.0 * length.as_secs_f64().powi(3)));
                process.signal(Signal::CONT);
            }
            Self::FullDisk => {
                // The limit falls somewhere within SQLite's log.
                limit_files(process.id(), Some(length.as_micros() as u64));
                sleep(length);
                limit_files(process.id(), None);
            }
            Self::CutNodes => relays.iter().for_each(|relay| relay.cut()),
            Self::SilentNodes => relays.iter().for_each(|relay| relay.silence()),
            Self::RotateMasterKey => rotate_master_key(site),
            Self::Import => {
                let command = write_import(site);
                site.imported = site.insist(command).then_some(site.next_imsi - 1);
            }
            Self::Backup => back_up(site),
            Self::LoseLockFile => lose_lock_file(site, replica),
            Self::Damage => restore(site, damage_counters),
            _ => restore(site, |_| ()),
        }
    }

    fn strike_cluster(self, Cluster { patroni, relays }: &mut Cluster, length: Duration) {
        let old = patroni.primary();
        let primary = &mut patroni.members[old];
        assert!(!primary.postgres_processes().is_empty(), "the processes of Postgres are hidden");
        match self {
            Self::CutDatabase => relays[old].cut(),
            Self::SilentDatabase => relays[old].silence(),
            Self::PauseDatabase => {
                primary.signal_postgres(Signal::STOP);
                sleep(length * 5);
                primary.signal_postgres(Signal::CONT);
            }
            Self::FullDisk => {
                primary.postgres_processes().into_iter().for_each(|id| limit_files(id, Some(0)));
                sleep(length);
                primary.postgres_processes().into_iter().for_each(|id| limit_files(id, None));
            }
            Self::CrashDatabase => primary.signal_postgres(Signal::KILL),
            Self::Switchover => patroni.switch_over(),
            Self::Failover => {
                // Replication is stalled first, so that the last commits are not on any standby.
                primary.stall_replication();
                sleep(length);
                primary.kill_patroni();
                primary.signal_postgres(Signal::KILL);
                patroni.await_successor(old);
                sleep(length * 3);
                patroni.members[old].boot();
            }
            _ => {
                primary.kill_patroni();
                let new = patroni.await_successor(old);
                let since = aucd_model::Time::now().0;
                let served =
                    format!("SELECT count(*) FROM heartbeat WHERE id > 1 AND time > {since}");
                wait_for("both replicas to move", || {
                    sleep(Duration::from_millis(300));
                    (new.aucd_sql(&served) == "2").then_some(())
                });
                patroni.members[old].boot();
            }
        }
    }
}

/// If the command has ended before the kill, it is given again with half the time.
fn kill_during(
    site: &mut Site,
    replica: usize,
    mut after: Duration,
    prepare: fn(&mut Site) -> &'static str,
) -> bool {
    // Any sooner, and the command would not have reached the daemon.
    const MIN_KILL_DELAY: Duration = Duration::from_millis(20);
    after += MIN_KILL_DELAY;
    while after >= MIN_KILL_DELAY {
        let command = prepare(site);
        let mut command = site.replicas[replica].daemon.workdir.command(command);
        let mut client = Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()));
        sleep(after);
        if client.status().is_none() {
            site.stop(replica, Signal::KILL);
            site.resume(replica);
            return true;
        }
        after /= 2;
    }
    false
}

/// Writes a file to import, and returns the command. The cards are in it too, with no SQN, which
/// must not lower their counters.
fn write_import(site: &mut Site) -> &'static str {
    let new = site.next_imsi..site.next_imsi + NEW_PER_IMPORT;
    site.next_imsi = new.end;
    site.workdir.write("more.csv", site.ledger.csv(new));
    "subscriber import more.csv"
}

fn rotate_master_key(site: &mut Site) {
    let file = format!("{}.key", site.ledger.vectors());
    site.insist(&format!("keys rotate {file}"));
    site.workdir = site.workdir.with("AUCD_MASTER_KEY", file);
    for replica in 0..site.replicas.len() {
        site.stop(replica, Signal::TERM);
        site.resume(replica);
    }
    site.insist("keys retire");
}

fn back_up(site: &mut Site) {
    let _ = fs::remove_file(site.workdir.path("backup"));
    match &site.cluster {
        Some(cluster) => site.workdir.write("backup", cluster.patroni.dump()),
        None => assert!(site.insist("backup backup")),
    }
    site.backup = Some(site.workdir.clone());
}

fn lose_lock_file(site: &mut Site, replica: usize) {
    site.stop(replica, Signal::KILL);
    fs::remove_file(site.workdir.path("data/aucd.db.lock")).unwrap();
    site.resume(replica);
    site.replicas[replica].daemon.await_log("no lock file");
}

fn damage_counters(site: &Site) {
    let options = SqliteConnectOptions::new().filename(site.workdir.path("data/aucd.db"));
    let damage = "UPDATE counter_journal SET entries = zeroblob(12)
        WHERE id = (SELECT max(id) FROM counter_journal)";
    futures_executor::block_on(async {
        let mut sqlite = options.connect().await.unwrap();
        sqlite.execute(damage).await.unwrap();
        sqlite.close().await.unwrap();
    });
    site.workdir.aucd("check").fails("fails its checksum");
}

/// Stops the daemons, runs `first`, and restores the backup as the manual says, with the master key
/// of the backup's time.
fn restore(site: &mut Site, first: impl FnOnce(&Site)) {
    if site.backup.is_none() {
        back_up(site);
        site.await_service();
    }
    site.while_stopped(|site| {
        first(site);
        site.workdir = site.backup.clone().unwrap();
        site.imported = None;
        let backup = site.workdir.path("backup");
        let Some(Cluster { patroni, .. }) = &site.cluster else {
            for name in ["data/aucd.db", "data/aucd.db-wal", "data/aucd.db-shm"] {
                let _ = fs::remove_file(site.workdir.path(name));
            }
            fs::copy(backup, site.workdir.path("data/aucd.db")).unwrap();
            return;
        };
        let primary = &patroni.members[patroni.primary()];
        let advances = || primary.aucd_sql("SELECT steps FROM advances ORDER BY id");
        let before = advances();
        primary.aucd_sql(&fs::read_to_string(backup).unwrap());
        // The SQN advances of failovers since the backup are made again.
        for lost in before.lines().skip(advances().lines().count()) {
            site.workdir.aucd(&format!("advance-counters --steps {lost}")).ok();
        }
    });
}
