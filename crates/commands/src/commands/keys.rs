use anyhow::{Context, Result, bail, ensure};
use aucd_api::{ResealRequest, data_key_service_client::DataKeyServiceClient};
use aucd_centre::commit_audited;
use aucd_store::{MasterKey, OpenMode, Store};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::store::{local_caller, open};
use crate::{
    client::{Client, Connection},
    output::{Format, counted, progress},
    store_args::StoreArgs,
};

/// It works beside running daemons. Add a new master key with `rotate`, give it to every replica,
/// and then `retire` the old one. After that, `reseal` makes old backups useless against the store.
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
        /// A file, which is created if it does not exist, or a pkcs11: URI
        new_key: String,
    },
    /// Let no key but --master-key open the store. It must be the newest
    Retire,
    /// List the master keys that open the store
    List,
    /// Encrypt every key under a new data key. It goes through the daemon
    Reseal(Connection),
}

impl Keys {
    pub async fn run(self) -> Result<()> {
        let format = self.format;
        let opening = async {
            let settings = self.store.settings(&[])?;
            anyhow::Ok((open(&settings, OpenMode::Shared).await?, settings.master_key))
        };
        match self.command {
            Command::Rotate { new_key } => {
                let new = new_key.parse()?;
                rotate(&opening.await?.0, &new, format).await
            }
            Command::Retire => {
                let (store, present) = opening.await?;
                let (tx, retired) = store.retire_other_master_keys().await?;
                let detail = format!("retired={retired}");
                commit_audited(tx, &local_caller()?, "master_key.retire", None, detail).await?;
                let sentence = format!("retired {retired}; only {present} opens the store now");
                format.tell(&json!({ "retired": retired }), &sentence)
            }
            Command::List => {
                let masters = opening.await?.0.master_keys().await?;
                let row = |(time, is_this)| json!({ "time": aucd_grpc::encode::time(time).to_string(), "in_use": is_this });
                format.show(
                    &json!({ "master_keys": masters.into_iter().map(row).collect::<Value>() }),
                )
            }
            Command::Reseal(connection) => {
                ensure!(
                    !self.store.has_flags(),
                    "a reseal goes through the daemon: name that with --server, and not its store"
                );
                reseal(&Client { connection, format }).await
            }
        }
    }
}

async fn rotate(store: &Store, new: &MasterKey, format: Format) -> Result<()> {
    let adding = store.add_master_key(new).await?;
    let added = adding.is_some();
    if let Some(tx) = adding {
        commit_audited(tx, &local_caller()?, "master_key.add", None, String::new()).await?;
    }
    let sentence = format!(
        "{new} opens the store. Once every replica has it as its master key, run `aucd keys retire` with it as --master-key"
    );
    format.tell(&json!({ "added": added }), &sentence)
}

async fn reseal(client: &Client) -> Result<()> {
    const UNFINISHED: &str = "the reseal is not finished, and no key is lost";
    let mut service = DataKeyServiceClient::new(client.connect().await?);
    let mut updates = service.reseal(ResealRequest {}).await?.into_inner();
    let mut bar = None;
    while let Some(update) = updates.message().await.context(UNFINISHED)? {
        if update.finished {
            drop(bar);
            let subscribers = counted(update.resealed, "subscriber");
            let sentence = format!("resealed {subscribers} under a new data key");
            return client.format.tell(&json!({ "resealed": update.resealed }), &sentence);
        }
        bar.get_or_insert_with(|| {
            progress("resealing", Some(update.total), "{human_pos} subscribers")
        })
        .set_position(update.resealed);
    }
    bail!("{UNFINISHED}: run this again")
}
