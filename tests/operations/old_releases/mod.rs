//! Tests that run the binaries of earlier releases.
//!
//! `.ci/release-checks` builds those binaries and runs every test in this module. `.ci/run` leaves
//! the module out.

mod every_release;
mod release_1;

use std::env;

use aucd_rig::{Daemon, Workdir, run};
use rustix::process::Signal;
use serde_json::Value;

use crate::{
    operations::backups::{exported, filled},
    support::{
        card::*,
        gsup_node::{CS, Node, PS},
        ledger::{Ledger, assert_all_served},
    },
};

#[derive(Clone, Copy, Debug)]
enum Release {
    One = 1,
    Two = 2,
}

impl Release {
    const ALL: [Self; 2] = [Self::One, Self::Two];

    /// The same directory and variables, with this release's binary.
    fn in_directory_of(self, workdir: &Workdir) -> Workdir {
        let variable = format!("RELEASE_{}", self as u8);
        let binary = env::var(&variable)
            .unwrap_or_else(|_| panic!("{variable} must name the binary of that release"));
        // An unoptimised build on Postgres needs about all of the usual 2 MiB of stack.
        workdir.using(binary).with("RUST_MIN_STACK", 8 << 20)
    }

    /// A daemon of this release, whose store has something of each kind that the release exports.
    async fn filled(self, workdir: &Workdir) -> Daemon {
        let daemon = filled(&self.in_directory_of(workdir)).await;
        if let Self::Two = self {
            daemon.aucd("plan add two --slices 1,2-00007b --apn internet --apn ims").ok();
            let changes = "--plan two --name Lab --fixed-addresses internet=10.45.0.7";
            daemon.aucd(&format!("subscriber update {IMSI} {changes}")).ok();
        }
        daemon
    }

    /// Has this release fill a store and die under load. Returns what it issued, and every row.
    async fn crash(self, workdir: &Workdir, subscribers: u64) -> (Ledger, Vec<Value>) {
        let mut daemon = self.filled(workdir).await;
        // The ledger's cards all have the usual keys.
        daemon.aucd("subscriber delete 001010000000002").ok();
        let ledger = Ledger::provision(&daemon, subscribers);
        daemon.aucd("subscriber set-sqn 001010000000002 0").ok();
        let mut node = Node::connect(&daemon.gsup, "node");
        for index in 10..100 {
            node.register(&format!("00101{index:010}"), [CS, PS][index % 2]);
        }
        let load = ledger.gsup(&daemon, 64, 60.0);
        ledger.await_more(5000);
        daemon.process.end(Signal::KILL);
        assert!(load.await.unwrap().broken.is_some());

        // An export checkpoints the WAL, so the files are put back as the crash left them.
        run(workdir.program("sh").args(["-c", "cp -a data as-left"]), "").ok();
        let rows = exported(&self.in_directory_of(workdir), "before.json");
        run(workdir.program("sh").args(["-c", "rm -r data && mv as-left data"]), "").ok();
        (ledger, rows)
    }
}

/// Asserts that this build finds the same rows in the store, and repeats no SEQ of the ledger's.
async fn assert_whole(workdir: &Workdir, ledger: &Ledger, rows: &[Value]) {
    let daemon = workdir.serve("");
    assert!(exported(workdir, "after.json") == rows, "the rows differ");
    assert!(!daemon.aucd("audit").ok().contains("store.advance"), "an upgrade is no restore");
    assert_all_served(&ledger.gsup(&daemon, 64, 0.5).await.unwrap());
}
