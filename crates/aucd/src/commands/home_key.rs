use anyhow::Result;
use aucd_aka::suci;
use aucd_api::{home_key_service_client::HomeKeyServiceClient, *};
use clap::Subcommand;

use crate::{
    arguments::{SecretArg, choice},
    client::Client,
    output::{Listing, to_json},
};

#[derive(Subcommand)]
pub enum Command {
    /// Make or import a key, and print the public half for the cards
    Add {
        /// 1 to 255
        id: u32,
        /// profile-a is X25519, and profile-b is secp256r1
        #[arg(long, default_value = "profile-a", value_parser = choice!(suci::Scheme))]
        scheme: suci::Scheme,
        /// HEX, @FILE, or - for standard input [default: a new key]
        #[arg(long, value_name = "HEX")]
        private_key: Option<SecretArg>,
    },
    /// List the public keys
    List,
    /// Delete a key. Cards that still use it can no longer register
    Delete { id: u32 },
}

impl Command {
    pub async fn run(self, client: &Client) -> Result<()> {
        let mut service = HomeKeyServiceClient::new(client.connect().await?);
        match self {
            Self::Add { id, scheme, private_key } => {
                let private_key = private_key.map(|it| it.read("--private-key")).transpose()?;
                let private_key = private_key.map(|it| it.to_string()).unwrap_or_default();
                let request = CreateHomeKeyRequest { id, scheme: scheme as i32, private_key };
                let created = service.create_home_key(request).await?.into_inner();
                client.format.show(&to_json(&created.home_key.unwrap_or_default())?)
            }
            Self::List => {
                let all = service.list_home_keys(ListHomeKeysRequest {}).await?.into_inner();
                let columns = ["id", "scheme", "public_key"];
                Listing::whole(client.format, "home_keys", &columns, &all.home_keys)
            }
            Self::Delete { id } => {
                service.delete_home_key(DeleteHomeKeyRequest { id }).await?;
                client.format.deleted(&[id.to_string()])
            }
        }
    }
}
