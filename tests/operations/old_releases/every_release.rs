//! The stores, backups and exports that each earlier release makes open whole in this build.

use aucd_aka::Usim;
use aucd_rig::{Daemon, Postgres, Workdir};
use serde_json::Value;

use super::{Release, assert_whole};
use crate::{counters::restores::restore, operations::backups::exported, support::card::*};

/// What an earlier release had when a copy of its store was made.
struct Original {
    release: Release,
    rows: Vec<Value>,
    /// The card has accepted vectors that the copy knows nothing of.
    card: Usim,
}

impl Original {
    /// Call this right after the copy is made. It leaves an export in `old.json`.
    async fn of(release: Release, daemon: Daemon) -> Self {
        let rows = exported(&daemon.workdir, "old.json");
        let mut card = usim();
        for quintet in quintets(&daemon).await {
            challenge(&mut card, &quintet).unwrap();
        }
        Self { release, rows, card }
    }

    fn assert_same_rows(&self, workdir: &Workdir) {
        assert_eq!(exported(workdir, "new.json"), self.rows, "{:?}", self.release);
    }

    /// Asserts that the card takes the daemon's next vector with no resynchronisation.
    async fn assert_card_accepts(mut self, daemon: &Daemon) {
        let answer = challenge(&mut self.card, &quintets(daemon).await[0]);
        assert!(answer.is_ok(), "{:?}", self.release);
    }
}

async fn assert_crashed_store_opens_whole(release: Release, workdir: &Workdir) {
    let (ledger, rows) = release.crash(workdir, 2000).await;
    assert_whole(workdir, &ledger, &rows).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binaries of releases 1 and 2"]
async fn a_crashed_sqlite_store_opens_whole() {
    for release in Release::ALL {
        assert_crashed_store_opens_whole(release, &workdir()).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres and the binaries of releases 1 and 2"]
async fn a_crashed_postgres_store_opens_whole() {
    for release in Release::ALL {
        let postgres = Postgres::start();
        let workdir = workdir().with("AUCD_DATABASE", postgres.url());
        assert_crashed_store_opens_whole(release, &workdir).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binaries of releases 1 and 2"]
async fn a_backup_restores_whole() {
    for release in Release::ALL {
        let workdir = workdir();
        let daemon = release.filled(&workdir).await;
        daemon.aucd("backup backup.db").ok();
        let original = Original::of(release, daemon).await;
        let restored = restore(&workdir, "restored.db").serve("");
        original.assert_same_rows(&restored.workdir);
        original.assert_card_accepts(&restored).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres and the binaries of releases 1 and 2"]
async fn a_postgres_dump_restores_whole() {
    for release in Release::ALL {
        let postgres = Postgres::start();
        let workdir = workdir().with("AUCD_DATABASE", postgres.url());
        let daemon = release.filled(&workdir).await;
        let dump = postgres.dump();
        let original = Original::of(release, daemon).await;
        postgres.sql(&dump);
        original.assert_same_rows(&workdir);
        // The restore of a dump of release 1 cannot be detected, so the manual asks for this.
        if let Release::One = release {
            workdir.aucd("advance-counters").ok();
        }
        original.assert_card_accepts(&workdir.serve("")).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the binaries of releases 1 and 2"]
async fn an_export_imports_whole() {
    for release in Release::ALL {
        let source = workdir();
        let original = Original::of(release, release.filled(&source).await).await;
        let daemon = workdir().serve("");
        daemon.aucd(&format!("subscriber import {}", source.path("old.json").display())).ok();
        original.assert_same_rows(&daemon.workdir);
        original.assert_card_accepts(&daemon).await;
    }
}
