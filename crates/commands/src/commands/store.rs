//! Commands that work on the store itself, not through a daemon.

use std::path::PathBuf;

use anyhow::Result;
use aucd_centre::{Advanced, advance_counters, commit_audited};
use aucd_daemon::Settings;
use aucd_model::NodeName;
use aucd_store::{DatabaseUrl, OpenMode, Relocation, Store};
use clap::{Args, value_parser};
use serde_json::json;

use crate::{
    arguments::SecretArg,
    output::{Format, counted},
    store_args::StoreArgs,
};

pub async fn open(settings: &Settings, mode: OpenMode) -> Result<Store> {
    Ok(Store::open(&settings.database, &settings.master_key, mode).await?)
}

/// Who the audit record names.
pub fn local_caller() -> Result<NodeName> {
    Ok(format!("uid:{}", rustix::process::getuid().as_raw()).parse()?)
}

/// The keys stay encrypted, so the copy needs the same master key.
#[derive(Args)]
pub struct Backup {
    /// A new file
    file: PathBuf,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

impl Backup {
    pub async fn run(self) -> Result<()> {
        aucd_store::backup(&self.store.settings(&[])?.database, &self.file).await?;
        let sentence = format!(
            "wrote {}; a daemon that is started on it advances its counters first",
            self.file.display()
        );
        self.format.tell(&json!({ "bytes": self.file.metadata()?.len() }), &sentence)
    }
}

/// It changes nothing, and the daemon may be running.
#[derive(Args)]
pub struct Check {
    /// A SQLite file, such as a backup [default: the store]
    file: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

impl Check {
    pub async fn run(self) -> Result<()> {
        let settings = self.store.settings(&[])?;
        let url = self.file.map_or(settings.database, DatabaseUrl::Sqlite);
        let subscribers = aucd_store::check(&url, &settings.master_key).await?;
        let sentence =
            format!("found no damage in {url}, with {}", counted(subscribers, "subscriber"));
        self.format.tell(&json!({ "subscribers": subscribers }), &sentence)
    }
}

/// Backups, exports and failovers are noticed without it. Run it after putting back a disk snapshot
/// or a plain copy of the files, before the store serves again. On SQLite the daemon must be stopped.
#[derive(Args)]
pub struct AdvanceCounters {
    /// More vectors than any one subscriber can have been given in the time that was lost
    /// [default: 1048576 or more, by the age of the store]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    steps: Option<u64>,
    /// Take SQLite's counters as they are although they fail their checksums, when there is no backup
    #[arg(long)]
    accept_damage: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

impl AdvanceCounters {
    pub async fn run(self) -> Result<()> {
        let settings = self.store.settings(&[])?;
        if self.accept_damage {
            // A wrong master key must fail before the evidence of the damage is gone.
            open(&settings, OpenMode::Shared).await?.close().await;
            aucd_store::accept_damage(&settings.database).await?;
        }
        let store = open(&settings, OpenMode::Exclusive).await?;
        let Advanced { counters, distance } =
            advance_counters(&store, &local_caller()?, self.steps).await?;
        store.close().await;
        let (steps, least_steps) = (distance.steps, distance.least_steps());
        self.format.tell(
            &json!({ "counters": counters, "steps": steps, "least_steps": least_steps }),
            &format!("advanced {} by {distance}", counted(counters, "counter")),
        )
    }
}

/// The daemon must be stopped. The SQLite file is then marked and renamed, so that it cannot serve again.
#[derive(Args)]
pub struct MoveStore {
    /// An empty Postgres database: a URL, @FILE, or - for standard input
    to: SecretArg,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

impl MoveStore {
    pub async fn run(self) -> Result<()> {
        let (settings, to) = (self.store.settings(&[])?, self.to.parse::<DatabaseUrl>("TO")?);
        let store = open(&settings, OpenMode::Exclusive).await?;
        let Relocation { subscribers, old_file } = store.move_to(&settings.database, &to).await?;

        let copy = open(&Settings { database: to.clone(), ..settings }, OpenMode::Shared).await?;
        let (tx, detail) = (copy.administer().await?, format!("subscribers={subscribers}"));
        commit_audited(tx, &local_caller()?, "store.move", None, detail).await?;
        let sentence = format!(
            "moved {} to {to}, under the same master key; the old file is now {}",
            counted(subscribers, "subscriber"),
            old_file.display()
        );
        self.format.tell(&json!({ "subscribers": subscribers }), &sentence)
    }
}
