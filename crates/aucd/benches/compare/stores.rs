//! The same subscribers, with random keys, in each kind of store. Each is made when first needed.

use std::{
    fs::File,
    io::{BufWriter, Read, Write},
    net::TcpStream,
    sync::OnceLock,
    time::{Duration, Instant},
};

use aucd_gsup::codec::{Bcd, Frame, Message, kind};
use aucd_rig::{Daemon, OsmoHlr, Workdir, run};
use bytes::{Buf, BytesMut};
use rustix::process::Signal;

pub const MILLION: u64 = 1_000_000;

pub struct Stores {
    files: Workdir,
    sqlite: OnceLock<Workdir>,
    osmo_hlr: OnceLock<Workdir>,
}

fn workdir() -> Workdir {
    Workdir::new(env!("CARGO_BIN_EXE_aucd"), env!("CARGO_TARGET_TMPDIR"))
        // The log then says when the cache is full, and when a checkpoint ends.
        .with("RUST_LOG", "info,aucd_store=debug")
}

impl Stores {
    pub fn new() -> Self {
        Self { files: workdir(), sqlite: OnceLock::new(), osmo_hlr: OnceLock::new() }
    }

    pub fn empty(&self) -> Workdir {
        workdir()
    }

    pub fn sqlite(&self) -> &Workdir {
        self.sqlite.get_or_init(|| {
            let workdir = workdir();
            let mut daemon = workdir.serve("");
            self.import(&daemon, MILLION);
            daemon.process.end(Signal::TERM);
            workdir
        })
    }

    /// A store in which every subscriber is at a VLR.
    pub fn located(&self, subscribers: u64) -> Workdir {
        let workdir = workdir();
        let mut daemon = workdir.serve("");
        self.import(&daemon, subscribers);
        locate_all(&daemon.gsup, subscribers);
        daemon.process.end(Signal::TERM);
        workdir
    }

    pub fn osmo_hlr(&self) -> &Workdir {
        self.osmo_hlr.get_or_init(|| {
            let workdir = workdir();
            OsmoHlr::create_database(&workdir, &self.csv(MILLION), "");
            workdir
        })
    }

    pub fn import(&self, daemon: &Daemon, rows: u64) -> Duration {
        let (csv, start) = (self.csv(rows), Instant::now());
        run(daemon.workdir.command("subscriber import").arg(csv), "").ok();
        start.elapsed()
    }

    pub fn import_into_shell(&self, rows: u64) -> Duration {
        let script = format!(
            "CREATE TABLE cards (imsi TEXT PRIMARY KEY, ki TEXT, opc TEXT);\n\
             .import --csv --skip 1 '{}' cards",
            self.csv(rows)
        );
        let (workdir, start) = (workdir(), Instant::now());
        run(workdir.program("sqlite3").args(["-bail", "shell.db"]), &script).ok();
        start.elapsed()
    }

    fn csv(&self, rows: u64) -> String {
        let path = self.files.path(&format!("{rows}.csv"));
        if let Ok(file) = File::create_new(&path) {
            let mut csv = BufWriter::new(file);
            writeln!(csv, "imsi,ki,opc").unwrap();
            for index in 0..rows {
                let [k, opc]: [u128; 2] = rand::random();
                writeln!(csv, "00101{index:010},{k:032x},{opc:032x}").unwrap();
            }
            csv.into_inner().unwrap().sync_all().unwrap();
        }
        path.display().to_string()
    }
}

fn locate_all(address: &str, subscribers: u64) {
    const BATCH_SIZE: u64 = 1000;
    let mut stream = TcpStream::connect(address).unwrap();
    let mut unsent = Vec::new();
    Frame::IdentityResponse { serial_number: b"compare" }.encode(&mut unsent);
    let mut received = BytesMut::new();
    let mut buffer = vec![0; 1 << 16];
    let mut located = 0;
    for first in (0..subscribers).step_by(BATCH_SIZE as usize) {
        for index in first..first + BATCH_SIZE {
            let imsi = Bcd::from_digits(format!("00101{index:010}").bytes());
            Message { kind: kind::UPDATE_LOCATION, imsi, domain: Some(2), ..Message::default() }
                .encode(&mut unsent);
        }
        while located < first + BATCH_SIZE {
            stream.write_all(&std::mem::take(&mut unsent)).unwrap();
            let length = stream.read(&mut buffer).unwrap();
            assert!(length > 0, "the daemon closed the connection");
            received.extend_from_slice(&buffer[..length]);
            while let Some((frame, length)) = Frame::decode(&received).unwrap() {
                if let Frame::Gsup(payload) = frame {
                    let message = Message::decode(payload).unwrap();
                    assert_eq!(message.cause, None);
                    match message.kind {
                        kind::INSERT_DATA => {
                            Message { kind: kind::result(kind::INSERT_DATA), ..message }
                                .encode(&mut unsent)
                        }
                        _ => located += 1,
                    }
                }
                received.advance(length);
            }
        }
    }
}
