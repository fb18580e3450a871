use std::{
    fs,
    io::Write,
    net::Ipv4Addr,
    os::unix::process::CommandExt,
    process::{Child, Command, ExitStatus, Stdio},
    sync::atomic::{AtomicU32, Ordering},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

/// Polls until `check` gives something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let (start, mut pause) = (Instant::now(), Duration::from_millis(1));
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(90), "gave up waiting for {what}");
        thread::sleep(pause);
        pause = Duration::from_millis(20).min(pause * 2);
    }
}

/// A loopback address that nothing else here uses, for servers that cannot pick a free port.
pub(crate) fn private_address() -> Ipv4Addr {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    let process = std::process::id() % 16_000 + 64;
    Ipv4Addr::from_bits(127 << 24 | process << 10 | NEXT.fetch_add(1, Ordering::Relaxed))
}

/// From now on the process can write no file beyond this size, much as if its disk were full.
pub fn limit_files(process: u32, size: Option<u64>) {
    let size = size.map_or("unlimited".into(), |size| size.to_string());
    let mut command = Command::new("prlimit");
    command.args([format!("--pid={process}"), format!("--fsize={size}:")]);
    // Only the process's own user may change its limits. The process may have ended already.
    let Ok(status) = fs::read_to_string(format!("/proc/{process}/status")) else { return };
    let id = |name| field(&status, name).split('\t').next().unwrap().parse().unwrap();
    let ran = run(command.uid(id("Uid:")).gid(id("Gid:")), "");
    assert!(ran.succeeded || ran.stderr.contains("No such process"), "{ran:?}");
}

/// Sends SIGTERM to every child of this process. Linux only.
pub fn end_children() {
    for task in fs::read_dir("/proc/self/task").unwrap().flatten() {
        let children = fs::read_to_string(task.path().join("children")).unwrap_or_default();
        children.split_whitespace().for_each(|child| send(child.parse().unwrap(), Signal::TERM));
    }
}

/// Sends a signal, and ignores the error if the process has ended meanwhile.
pub(crate) fn send(process: u32, signal: Signal) {
    let _ = kill_process(Pid::from_raw(process as i32).unwrap(), signal);
}

fn field<'a>(status: &'a str, name: &str) -> &'a str {
    status.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim()
}

pub struct Process(Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|why| panic!("cannot run {command:?}: {why}")))
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().unwrap()
    }

    pub fn end(&mut self, signal: Signal) -> ExitStatus {
        self.status().unwrap_or_else(|| {
            self.signal(signal);
            wait_for("a process to end", || self.status())
        })
    }

    /// The process's peak resident memory, in bytes. Linux only.
    pub fn peak_memory(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        field(&status, "VmHWM:").trim_end_matches(" kB").parse::<u64>().unwrap() << 10
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.end(Signal::KILL);
    }
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

pub fn run(command: &mut Command, input: impl AsRef<[u8]> + Send) -> Ran {
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = child.unwrap_or_else(|why| panic!("cannot run {command:?}: {why}"));
    let mut stdin = child.stdin.take().unwrap();
    let output = thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input.as_ref()));
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Ran {
        succeeded: output.status.success(),
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
    }
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.succeeded, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Asserts that it failed, and said `why`. Returns all that it said.
    #[track_caller]
    pub fn fails(self, why: &str) -> String {
        let said = self.stdout + &self.stderr;
        assert!(!self.succeeded && said.contains(why), "expected a failure with {why:?}: {said}");
        said
    }
}
