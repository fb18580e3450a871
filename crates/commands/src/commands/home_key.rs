use anyhow::{Result, ensure};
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
        /// profile-a is X25519, and profile-b is secp256r1 [default: the key file's, or profile-a]
        #[arg(long, value_parser = choice!(suci::Scheme))]
        scheme: Option<suci::Scheme>,
        /// HEX, with or without colons; @FILE, in PEM, DER or hex; or - for a line of standard
        /// input [default: a new key]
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
                let (private_key, own_scheme) =
                    private_key.map(read).transpose()?.unwrap_or_default();
                if let Some((asked, own)) = scheme.zip(own_scheme) {
                    ensure!(asked == own, "--scheme: the key is one of {own}, not {asked}");
                }
                let scheme = scheme.or(own_scheme).unwrap_or(suci::Scheme::ProfileA);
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

/// The key in hex, and its scheme if the file says.
fn read(given: SecretArg) -> Result<(String, Option<suci::Scheme>)> {
    const FLAG: &str = "--private-key";
    let (key, scheme) =
        aucd_keyfiles::read_home_key(given.bytes(FLAG)?).map_err(|why| why.of(FLAG))?;
    Ok((hex::encode(key.expose()), scheme))
}
