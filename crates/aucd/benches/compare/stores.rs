//! The same subscribers, with random keys, in each kind of store. Each is made when first needed.

use std::{
    cell::OnceCell,
    fs::File,
    io::{BufWriter, Write},
    time::{Duration, Instant},
};

use aucd_rig::{Daemon, OsmoHlr, Place, run};
use rustix::process::Signal;

pub const MILLION: u64 = 1_000_000;

pub struct Stores {
    files: Place,
    sqlite: OnceCell<Place>,
    osmo_hlr: OnceCell<Place>,
}

fn place() -> Place {
    Place::new(env!("CARGO_BIN_EXE_aucd"), env!("CARGO_TARGET_TMPDIR"))
}

impl Stores {
    pub fn new() -> Self {
        Self { files: place(), sqlite: OnceCell::new(), osmo_hlr: OnceCell::new() }
    }

    pub fn empty(&self) -> Place {
        place()
    }

    pub fn sqlite(&self) -> &Place {
        self.sqlite.get_or_init(|| {
            let place = place();
            let mut daemon = place.serve("");
            self.import(&daemon, MILLION);
            daemon.process.end(Signal::TERM);
            place
        })
    }

    pub fn osmo_hlr(&self) -> &Place {
        self.osmo_hlr.get_or_init(|| {
            let place = place();
            OsmoHlr::create_database(&place, &self.csv(MILLION), "");
            place
        })
    }

    pub fn import(&self, daemon: &Daemon, rows: u64) -> Duration {
        let (csv, start) = (self.csv(rows), Instant::now());
        run(daemon.place.command("subscriber import").arg(csv), "").ok();
        start.elapsed()
    }

    pub fn import_into_shell(&self, rows: u64) -> Duration {
        let script = format!(
            "CREATE TABLE cards (imsi TEXT PRIMARY KEY, ki TEXT, opc TEXT);\n\
             .import --csv --skip 1 '{}' cards",
            self.csv(rows)
        );
        let (place, start) = (place(), Instant::now());
        run(place.program("sqlite3").args(["-bail", "shell.db"]), &script).ok();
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
