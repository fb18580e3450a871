use anyhow::{Result, ensure};
use aucd_aka as aka;
use aucd_api::{profile_service_client::ProfileServiceClient, *};
use clap::{Args, Subcommand};

use crate::{
    arguments::choice,
    client::Client,
    output::{Listing, to_json},
};

const COLUMNS: &[&str] = &["name", "subscribers", "ind_bits", "delta", "ind_policy", "res_length"];

#[derive(Subcommand)]
pub enum Command {
    /// Add a profile: what a batch of cards has in common
    Add(Named),
    /// Show one profile
    Show { name: String },
    /// List the profiles
    List,
    /// Change a profile, for all its subscribers. What is not named keeps its value
    Update(Named),
    /// Delete a profile that no subscriber has
    Delete { name: String },
}

#[derive(Args)]
pub struct Named {
    name: String,
    /// The largest step in SEQ that the card takes [default: 268435456]
    #[arg(long, value_name = "N")]
    delta: Option<u64>,
    /// How IND is chosen [default: per-node]
    #[arg(long, value_name = "POLICY", value_parser = choice!(aka::IndPolicy))]
    ind_policy: Option<aka::IndPolicy>,
    /// Experimental: authentications to a temporary key; 0 is off [default: 0]
    #[arg(long, value_name = "N")]
    temporary_key_uses: Option<u32>,
    /// Experimental: the life of a temporary key [default: 86400]
    #[arg(long, value_name = "N")]
    temporary_key_seconds: Option<u32>,
    #[command(flatten)]
    card: CardArgs,
}

/// The part of a profile that the arithmetic depends on.
#[derive(Args)]
#[command(next_help_heading = "Card")]
pub struct CardArgs {
    /// How many bits of SQN are IND [default: 5]
    #[arg(long, value_name = "N", global = true)]
    ind_bits: Option<u32>,
    /// Octets of RES; 0 is the algorithm's own [default: 0]
    #[arg(long, value_name = "N", global = true)]
    res_length: Option<u32>,
    /// Whether AK hides the SQN in AUTN [default: true]
    #[arg(long, value_name = "BOOL", global = true)]
    conceal_sqn: Option<bool>,
    /// How the card hides SQN_MS in AUTS [default: f5-star]
    #[arg(long, value_name = "HOW", global = true, value_parser = choice!(aka::AutsConcealment))]
    auts_concealment: Option<aka::AutsConcealment>,
    /// How the card answers a GSM challenge [default: c2]
    #[arg(long, value_name = "HOW", global = true, value_parser = choice!(aka::GsmDerivation))]
    gsm_derivation: Option<aka::GsmDerivation>,
    /// r1 to r5 in bits, separated by commas [default: 64,0,32,64,96]
    #[arg(long, value_name = "BITS", global = true, value_delimiter = ',')]
    milenage_r: Vec<u32>,
    /// c1 to c5, separated by commas [default: those of TS 35.206]
    #[arg(long, value_name = "HEX", global = true, value_delimiter = ',')]
    milenage_c: Vec<String>,
    /// How often TUAK applies its permutation [default: 1]
    #[arg(long, value_name = "N", global = true)]
    tuak_iterations: Option<u32>,
}

impl CardArgs {
    pub fn message(&self, name: &str) -> Profile {
        Profile {
            name: name.into(),
            ind_bits: self.ind_bits,
            res_length: self.res_length,
            conceal_sqn: self.conceal_sqn,
            auts_concealment: self.auts_concealment.map_or(0, |it| it as i32),
            gsm_derivation: self.gsm_derivation.map_or(0, |it| it as i32),
            milenage_r: self.milenage_r.clone(),
            milenage_c: self.milenage_c.clone(),
            tuak_iterations: self.tuak_iterations,
            ..Profile::default()
        }
    }
}

impl Named {
    fn message(&self) -> Profile {
        Profile {
            delta: self.delta,
            ind_policy: self.ind_policy.map_or(0, |it| it as i32),
            temporary_key_uses: self.temporary_key_uses,
            temporary_key_seconds: self.temporary_key_seconds,
            ..self.card.message(&self.name)
        }
    }
}

impl Command {
    pub async fn run(self, client: &Client) -> Result<()> {
        let mut service = ProfileServiceClient::new(client.connect().await?);
        let profile = match self {
            Self::Add(it) => {
                let request = CreateProfileRequest { profile: Some(it.message()) };
                service.create_profile(request).await?.into_inner().profile
            }
            Self::Show { name } => {
                service.get_profile(GetProfileRequest { name }).await?.into_inner().profile
            }
            Self::List => {
                let all = service.list_profiles(ListProfilesRequest {}).await?.into_inner();
                return Listing::whole(client.format, "profiles", COLUMNS, &all.profiles);
            }
            Self::Update(it) => {
                let profile = it.message();
                let bare = Profile { name: it.name, ..Profile::default() };
                ensure!(profile != bare, "give something to change");
                let request = UpdateProfileRequest { profile: Some(profile), update_mask: None };
                service.update_profile(request).await?.into_inner().profile
            }
            Self::Delete { name } => {
                service.delete_profile(DeleteProfileRequest { name: name.clone() }).await?;
                return client.format.deleted(&[name]);
            }
        };
        client.format.show(&to_json(&profile.unwrap_or_default())?)
    }
}
