use std::{fs::File, net::TcpStream};

use crate::{Process, Workdir, process::private_address, run, wait_for};

/// Debian's osmo-hlr, serving the file `hlr.db` of a working directory.
pub struct OsmoHlr {
    pub gsup: String,
    _process: Process,
}

impl OsmoHlr {
    /// Makes the database with osmo-hlr's own tool, and fills it from a file with the columns
    /// `imsi`, `ki` and `opc`. `more` is SQL that runs afterwards.
    pub fn create_database(workdir: &Workdir, csv: &str, more: &str) {
        run(workdir.program("osmo-hlr-db-tool").args(["-l", "hlr.db", "create"]), "").ok();
        let script = format!(
            ".import --csv --schema temp {csv} cards
            INSERT INTO subscriber (id, imsi) SELECT rowid, imsi FROM cards;
            INSERT INTO auc_3g (subscriber_id, algo_id_3g, k, opc) SELECT rowid, 5, ki, opc FROM cards;
            {more}"
        );
        run(workdir.program("sqlite3").args(["-bail", "hlr.db"]), &script).ok();
    }

    pub fn start(workdir: &Workdir) -> Self {
        let address = private_address();
        let config = format!(
            "log stderr\n logging level set-all error\nline vty\n bind {address}\nctrl\n bind {address}\n\
             hlr\n store-imei\n gsup\n  bind ip {address}\n"
        );
        workdir.write("hlr.cfg", config);
        let mut command = workdir.program("osmo-hlr");
        command
            .args(["-c", "hlr.cfg", "-l", "hlr.db"])
            .stderr(File::create(workdir.path("hlr.txt")).unwrap());
        let (_process, gsup) = (Process::spawn(&mut command), format!("{address}:4222"));
        wait_for("osmo-hlr", || TcpStream::connect(&gsup).ok());
        Self { gsup, _process }
    }
}
