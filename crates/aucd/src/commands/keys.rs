use anyhow::Result;
use aucd_centre::commit_audited;
use aucd_store::{KeyFile, Usage};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::store::{local_caller, open};
use crate::{output::Format, settings::StoreArgs};

/// It works beside running daemons, which notice nothing. Add the new key with `rotate`, give it
/// to every replica, and then `retire` the old one.
#[derive(Args)]
pub struct Keys {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

#[derive(Subcommand)]
enum Command {
    /// Let a new master key open the store, as well as the present one
    Rotate {
        /// It is created if it does not exist
        new_key_file: String,
    },
    /// Let no key but --master-key open the store. It must be the newest
    Retire,
    /// List the master keys that open the store
    List,
}

impl Keys {
    pub async fn run(self) -> Result<()> {
        let settings = self.store.settings(&[])?;
        let (store, present) = (open(&settings, Usage::Beside).await?, &settings.master_key);
        let mut tx = store.administer().await?;
        match self.command {
            Command::Rotate { new_key_file: path } => {
                let added = tx.add_master_key(store.vault(), &path.parse::<KeyFile>()?).await?;
                if added {
                    commit_audited(tx, &local_caller()?, "master_key.add", None, String::new())
                        .await?;
                }
                let sentence = format!(
                    "{path} opens the store. Once every replica has it as its master key, run \
                     `aucd keys retire --master-key {path}`"
                );
                self.format.tell(&json!({ "added": added }), &sentence)
            }
            Command::Retire => {
                let retired = tx.retire_other_master_keys(present).await?;
                let detail = format!("retired={retired}");
                commit_audited(tx, &local_caller()?, "master_key.retire", None, detail).await?;
                let sentence = format!("retired {retired}; only {present} opens the store now");
                self.format.tell(&json!({ "retired": retired }), &sentence)
            }
            Command::List => {
                let row = |(time, is_this)| json!({ "time": aucd_grpc::encode::time(time).to_string(), "in_use": is_this });
                let keys: Value = tx.master_keys(present).await?.into_iter().map(row).collect();
                self.format.show(&json!({ "master_keys": keys }))
            }
        }
    }
}
