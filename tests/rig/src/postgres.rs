use std::{
    fs::{self, File, Permissions},
    net::{Ipv4Addr, TcpStream},
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use rustix::process::{Signal, geteuid};
use tempfile::TempDir;

use crate::{Process, Ran, process::private_address, run, wait_for};

pub(crate) const PORT: &str = "15432";

/// A Postgres cluster for one test, with Postgres's default settings.
pub struct Postgres {
    process: Option<Process>,
    folder: TempDir,
    address: Ipv4Addr,
}

impl Postgres {
    /// Starts a copy of one new cluster, since `initdb` takes ten times as long. All copies have
    /// one system identifier.
    pub fn start() -> Self {
        static NEW: LazyLock<Vec<u8>> = LazyLock::new(|| {
            let packed = Postgres::initialised().tool("/bin/tar").args(["-c", "data"]).output();
            packed.unwrap().stdout
        });
        let mut it = Self::empty();
        run(it.tool("/bin/tar").arg("-x"), &*NEW).ok();
        it.resume();
        it
    }

    /// Starts a cluster that has a system identifier of its own.
    pub fn start_unrelated() -> Self {
        let mut it = Self::initialised();
        it.resume();
        it
    }

    /// Starts an asynchronous standby, for which commits do not wait.
    pub fn add_standby(&self) -> Self {
        let mut it = Self::empty();
        let copy = ["--no-sync", "-R", "-c", "fast", "-D", "data", "-d", &self.url()];
        run(it.tool("pg_basebackup").args(copy), "").ok();
        it.resume();
        it
    }

    /// From now on, commits here wait for the standby that is returned.
    pub fn add_synchronous_standby(&self) -> Self {
        let it = self.add_standby();
        self.sql("ALTER SYSTEM SET synchronous_standby_names = '*'; SELECT pg_reload_conf();");
        let state = "SELECT sync_state FROM pg_stat_replication";
        wait_for("the standby", || (self.sql(state) == "sync").then_some(()));
        it
    }

    /// Promotes this standby at the address of its primary, as a floating address would have it.
    pub fn take_over(&mut self, from: &Self) {
        self.stop(Signal::INT);
        self.address = from.address;
        self.resume();
        self.promote();
    }

    pub fn promote(&self) {
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }

    /// The server's address, as `host:port`.
    pub fn address(&self) -> String {
        format!("{}:{PORT}", self.address)
    }

    pub fn url(&self) -> String {
        format!("postgres://aucd@{}/postgres", self.address())
    }

    /// Changes a setting for all sessions, those that are open too.
    pub fn set(&self, name: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {name} = '{value}'; SELECT pg_reload_conf();"));
        wait_for("the setting", || (self.sql(&format!("SHOW {name}")) == value).then_some(()));
    }

    /// Returns an SQL script that restores the database to its present state.
    pub fn dump(&self) -> String {
        dump(self.folder.path(), &self.url())
    }

    /// Puts a file into the data folder, as the server's own.
    pub fn install(&self, name: &str, content: &[u8]) {
        let path = self.data().join(name);
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        chown(path, user(), None).unwrap();
    }

    /// Starts PgBouncer with this `pool_mode` in front of this server, and returns it with its URL.
    pub fn add_pgbouncer(&self, mode: &str) -> (Process, String) {
        let address = private_address();
        let settings = format!(
            "[databases]\npostgres = host={} port={PORT} user=aucd\n[pgbouncer]\n\
             listen_addr = {address}\nlisten_port = {PORT}\nunix_socket_dir =\n\
             auth_type = any\npool_mode = {mode}\n",
            self.address
        );
        self.install("pgbouncer.ini", settings.as_bytes());
        let mut command = self.tool("/usr/sbin/pgbouncer");
        let process = Process::spawn(command.args(["-q", "data/pgbouncer.ini"]));
        wait_for("PgBouncer", || TcpStream::connect(format!("{address}:{PORT}")).ok());
        (process, format!("postgres://aucd@{address}:{PORT}/postgres"))
    }

    pub fn sql(&self, script: &str) -> String {
        psql(self.folder.path(), &self.url(), script).ok().trim().into()
    }

    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// Stops the server. SIGINT is a clean shutdown, and SIGQUIT a crash.
    pub fn stop(&mut self, signal: Signal) {
        self.process.take().map(|mut process| process.end(signal));
    }

    pub fn resume(&mut self) {
        let (address, log) = (self.address.to_string(), self.folder.path().join("log"));
        let mut command = self.tool("postgres");
        command.args(["-D", "data", "-h", &address, "-p", PORT, "-k", ""]);
        let process =
            self.process.insert(Process::spawn(command.stderr(File::create(&log).unwrap())));
        wait_for("Postgres", || {
            let said = fs::read_to_string(&log).unwrap();
            assert!(process.status().is_none(), "Postgres did not start: {said}");
            said.contains("ready to accept").then_some(())
        });
    }

    fn empty() -> Self {
        Self { process: None, folder: folder(), address: private_address() }
    }

    fn initialised() -> Self {
        let it = Self::empty();
        let options = ["--no-sync", "-A", "trust", "-U", "aucd", "-E", "UTF8", "data"];
        run(it.tool("initdb").args(options), "").ok();
        it
    }

    fn tool(&self, name: &str) -> Command {
        tool(self.folder.path(), name)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop(Signal::QUIT);
    }
}

/// A temporary folder that belongs to the user as whom Postgres runs.
pub(crate) fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    chown(folder.path(), user(), None).unwrap();
    folder
}

/// The folder of Postgres's programs, which Debian keeps off the path.
pub(crate) fn programs() -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten();
    versions.map(|version| version.unwrap().path().join("bin")).max().unwrap_or_default()
}

/// A command for one of Postgres's programs, run as its user. An absolute path is taken as it is.
pub(crate) fn tool(folder: &Path, name: &str) -> Command {
    let mut command = Command::new(programs().join(name));
    command.current_dir(folder).env("LC_ALL", "C");
    user().map(|user| command.uid(user));
    command
}

pub(crate) fn psql(folder: &Path, url: &str, script: &str) -> Ran {
    run(tool(folder, "psql").args(["-XAtq", "-v", "ON_ERROR_STOP=1", url]), script)
}

pub(crate) fn dump(folder: &Path, url: &str) -> String {
    run(tool(folder, "pg_dump").args(["--clean", "--if-exists", url]), "").ok()
}

/// The user as whom Postgres runs, if that has to be another. Postgres refuses to run as root.
fn user() -> Option<u32> {
    let id = || run(Command::new("id").args(["-u", "postgres"]), "").ok().trim().parse().unwrap();
    geteuid().is_root().then(id)
}
