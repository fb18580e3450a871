//! Commands that work on the store itself, not through a daemon.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use aucd_centre::commit_audited;
use aucd_store::{Access, DatabaseUrl, NodeName, Store};
use clap::{Args, value_parser};
use serde_json::json;

use crate::{
    arguments::SecretArg,
    output::Format,
    settings::{Settings, StoreArgs},
};

/// Unlike the daemon, it never creates a store.
pub async fn open(settings: &Settings, access: Access) -> Result<Store> {
    let beside = Store::open(&settings.database, &settings.master_key, Access::Beside).await?;
    match access {
        Access::Beside => Ok(beside),
        Access::Owner => Ok(Store::open(&settings.database, &settings.master_key, access).await?),
    }
}

/// Who the audit record names.
pub fn local_caller() -> Result<NodeName> {
    Ok(format!("uid:{}", rustix::process::getuid().as_raw()).parse()?)
}

/// The keys stay sealed, so the copy needs the same master key.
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
            "wrote {}; after restoring it, run `aucd advance-counters` before serving",
            self.file.display()
        );
        self.format.tell(&json!({ "bytes": self.file.metadata()?.len() }), &sentence)
    }
}

/// Run it before the store serves again. On SQLite the daemon must be stopped.
#[derive(Args)]
pub struct AdvanceCounters {
    /// More vectors than any one subscriber can have been given in the time that was lost
    #[arg(long, value_name = "N", default_value_t = 1 << 20)]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    steps: u64,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

impl AdvanceCounters {
    pub async fn run(self) -> Result<()> {
        let store = open(&self.store.settings(&[])?, Access::Owner).await?;
        let moved = aucd_centre::advance_counters(&store, &local_caller()?, self.steps).await?;
        store.close().await;
        let sentence = format!("moved {moved} counters forward by {}", self.steps);
        self.format.tell(&json!({ "counters": moved, "steps": self.steps }), &sentence)
    }
}

/// The daemon must be stopped. The SQLite file is then renamed, so that it cannot serve again.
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
        let DatabaseUrl::Sqlite(path) = &settings.database else {
            bail!("a store moves from SQLite to Postgres, and {} is not SQLite", settings.database);
        };
        let store = open(&settings, Access::Owner).await?;
        let path = path.canonicalize()?;
        let aside = path.with_added_extension("moved");
        ensure!(!aside.exists(), "{} is in the way", aside.display());
        // First, so that no crash leaves two stores that can serve.
        store.close().await;
        rename(&path, &aside)?;
        let subscribers = match store.copy_to(&to).await {
            Err(refusal @ aucd_store::Error::Refused(_)) => {
                rename(&aside, &path)?;
                return Err(refusal.into());
            }
            copied => copied.with_context(|| {
                format!(
                    "the move may not be whole. If {to} holds no store, rename {} back",
                    aside.display()
                )
            })?,
        };

        let copy = open(&Settings { database: to.clone(), ..settings }, Access::Beside).await?;
        let (tx, detail) = (copy.administer().await?, format!("subscribers={subscribers}"));
        commit_audited(tx, &local_caller()?, "store.move", None, detail).await?;
        let sentence = format!(
            "moved {subscribers} subscribers to {to}, under the same master key; the old file is \
             now {}",
            aside.display()
        );
        self.format.tell(&json!({ "subscribers": subscribers }), &sentence)
    }
}

fn rename(from: &Path, to: &Path) -> Result<()> {
    let renamed =
        fs::rename(from, to).and_then(|()| File::open(to.with_file_name("."))?.sync_all());
    renamed.with_context(|| format!("cannot rename {}", from.display()))
}
