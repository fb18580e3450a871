use std::{
    env,
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::Arc,
};

use serde_json::Value;
use tempfile::TempDir;
use tonic::transport::{Channel, Endpoint};

use crate::{Process, Ran, http, run, wait_for};

/// A working directory for aucd, and the variables that it runs with.
#[derive(Clone)]
pub struct Workdir {
    binary: PathBuf,
    folder: Arc<TempDir>,
    variables: Vec<(String, String)>,
}

impl Workdir {
    pub fn new(binary: &str, parent: &str) -> Self {
        let folder = Arc::new(tempfile::tempdir_in(parent).unwrap());
        Self { binary: binary.into(), folder, variables: Vec::new() }
    }

    /// Returns a copy that shares the directory and has one more environment variable.
    pub fn with(&self, name: &str, value: impl ToString) -> Self {
        let mut workdir = self.clone();
        workdir.variables.push((name.into(), value.to_string()));
        workdir
    }

    /// Returns a copy that shares the directory and variables, and runs another build of aucd.
    pub fn using(&self, binary: impl Into<PathBuf>) -> Self {
        Self { binary: binary.into(), ..self.clone() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// A command for any program, to run in this directory. It inherits no `AUCD_` variable.
    pub fn program(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        for (name, _) in
            env::vars().filter(|(name, _)| name.starts_with("AUCD_") || name == "RUST_LOG")
        {
            command.env_remove(name);
        }
        command.current_dir(self.folder.path()).envs(self.variables.iter().cloned());
        command
    }

    /// A command that runs aucd with these arguments, which are separated by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(&self.binary);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn aucd(&self, arguments: &str) -> Ran {
        run(&mut self.command(arguments), "")
    }

    /// Starts a daemon on free ports, and waits until it is ready.
    pub fn serve(&self, arguments: &str) -> Daemon {
        let (file, log) = tempfile::Builder::new()
            .suffix(".log")
            .tempfile_in(self.folder.path())
            .unwrap()
            .keep()
            .unwrap();
        let free = "--listen 127.0.0.1:0 --gsup-listen 127.0.0.1:0 --http-listen 127.0.0.1:0";
        let mut command = self.command(&format!("serve {free} {arguments}"));
        let command = command.env("AUCD_LOG_FORMAT", "json").stdout(Stdio::null()).stderr(file);
        let mut process = Process::spawn(command);
        let text = wait_for("the daemon", || {
            let text = fs::read_to_string(&log).unwrap();
            assert!(process.status().is_none(), "the daemon did not start: {text}");
            text.contains(r#""message":"ready""#).then_some(text)
        });
        let address = |protocol| address_in(&text, protocol);
        let (grpc, gsup, http) = (address("grpc"), address("gsup"), address("http"));
        Daemon { process, workdir: self.with("AUCD_SERVER", &grpc), grpc, gsup, http, log }
    }
}

fn address_in(log: &str, protocol: &str) -> String {
    let mut lines = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let line = lines.find(|it| it["message"] == "listening" && it["protocol"] == protocol);
    line.unwrap()["address"].as_str().unwrap().to_owned()
}

pub struct Daemon {
    pub process: Process,
    /// Client commands that run here reach this daemon.
    pub workdir: Workdir,
    pub grpc: String,
    pub gsup: String,
    pub http: String,
    log: PathBuf,
}

impl Daemon {
    pub fn aucd(&self, arguments: &str) -> Ran {
        self.workdir.aucd(arguments)
    }

    /// The address of a front end that the test has switched on.
    pub fn address(&self, protocol: &str) -> String {
        address_in(&self.log(), protocol)
    }

    /// A new plaintext gRPC connection to the daemon.
    pub fn channel(&self) -> Channel {
        Endpoint::from_shared(format!("http://{}", self.grpc)).unwrap().connect_lazy()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub fn await_log(&self, text: &str) {
        wait_for(text, || self.log().contains(text).then_some(()));
    }

    /// Waits until `/readyz` gives this status.
    pub fn await_readiness(&self, status: u16) {
        wait_for("readiness to change", || (self.get("/readyz").0 == status).then_some(()));
    }

    /// Opens the log at its start. Each read goes on where the last one ended.
    pub fn follow_log(&self) -> File {
        File::open(&self.log).unwrap()
    }

    /// Sends a GET to the daemon's HTTP address, and returns the status and the body.
    pub fn get(&self, path: &str) -> (u16, String) {
        http::request(&self.http, &format!("GET {path}"), "", "").unwrap()
    }

    /// The sum of the metric's samples whose labels hold `label`.
    pub fn metric(&self, name: &str, label: &str) -> f64 {
        let is_wanted =
            |line: &&str| line.split(['{', ' ']).next() == Some(name) && line.contains(label);
        let value = |line: &str| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap();
        self.get("/metrics").1.lines().filter(is_wanted).map(value).sum()
    }
}
