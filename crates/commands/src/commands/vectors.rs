use anyhow::{Context, Result, ensure};
use aucd_aka::{NetworkName, Plmn};
use aucd_api::{self as api, authentication_service_client::AuthenticationServiceClient};
use aucd_model::Domain;
use clap::Args;
use serde_json::Value;

use crate::{
    arguments::{SyncFailureArgs, choice},
    client::Client,
    output::{Format, to_json},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Kind {
    Quintet,
    Triplet,
    Eps,
    FiveG,
    EapAkaPrime,
}

#[derive(Args)]
pub struct KindArgs {
    /// The kind of vector
    #[arg(long, default_value = "quintet", ignore_case = true, value_parser = choice!(Kind))]
    pub kind: Kind,
    /// The serving network, for eps, five-g and eap-aka-prime
    #[arg(long, value_name = "MCC-MNC")]
    plmn: Option<Plmn>,
    /// In place of --plmn: a 5G serving network name or, for eap-aka-prime, a name such as WLAN
    #[arg(long, value_name = "NAME", conflicts_with = "plmn")]
    network_name: Option<NetworkName>,
}

impl KindArgs {
    pub fn check(&self) -> Result<()> {
        let names_network = self.plmn.is_some() || self.network_name.is_some();
        let needs_none = matches!(self.kind, Kind::Quintet | Kind::Triplet);
        ensure!(
            !(names_network && needs_none),
            "a {} is for any network: give --kind too",
            self.kind
        );
        Ok(())
    }

    pub fn plmn(&self) -> Result<&Plmn> {
        self.plmn.as_ref().context("this kind needs the serving network, as in --plmn 001-01")
    }

    pub fn network_name(&self) -> Result<NetworkName> {
        self.network_name.clone().map_or_else(|| Ok(self.plmn()?.serving_network_name()), Ok)
    }
}

#[derive(Args)]
pub struct Vectors {
    /// For five-g and eap-aka-prime, a SUCI will do too
    imsi: String,
    #[command(flatten)]
    kind: KindArgs,
    /// At most 32 [default: 5; five-g has 1]
    #[arg(long, value_name = "N")]
    count: Option<u32>,
    /// For quintets
    #[arg(long, default_value = "cs", ignore_case = true, value_parser = choice!(Domain))]
    domain: Domain,
    /// The node to ask as, which decides IND
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    #[command(flatten)]
    sync_failure: SyncFailureArgs,
    #[command(flatten)]
    client: Client,
}

impl Vectors {
    pub async fn run(self) -> Result<()> {
        self.kind.check()?;
        let mut service = AuthenticationServiceClient::new(self.client.connect().await?);
        let (imsi, count, node) =
            (self.imsi, self.count.unwrap_or(0), self.node.unwrap_or_default());
        let sync_failure = self.sync_failure.get();
        let sync_failure = sync_failure
            .map(|it| api::SyncFailure { rand: it.rand.0.into(), auts: it.auts.0.into() });
        let is_bare = imsi.starts_with(|c: char| c.is_ascii_digit());
        let supi_or_suci = if is_bare { format!("imsi-{imsi}") } else { imsi.clone() };
        let response = match self.kind.kind {
            Kind::Quintet => {
                let domain = self.domain as i32;
                let request = api::GetQuintetsRequest { imsi, domain, count, node, sync_failure };
                to_json(service.get_quintets(request).await?.get_ref())
            }
            Kind::Triplet => {
                ensure!(sync_failure.is_none(), "--auts: triplets have no SQN to resynchronise");
                let request = api::GetTripletsRequest { imsi, count };
                to_json(service.get_triplets(request).await?.get_ref())
            }
            Kind::Eps => {
                let plmn = self.kind.plmn()?;
                let serving_plmn =
                    Some(api::Plmn { mcc: plmn.mcc().into(), mnc: plmn.mnc().into() });
                let request =
                    api::GetEpsVectorsRequest { imsi, count, node, serving_plmn, sync_failure };
                to_json(service.get_eps_vectors(request).await?.get_ref())
            }
            Kind::FiveG => {
                ensure!(count <= 1, "--count: 5G AKA takes one vector at a time");
                let serving_network_name = self.kind.network_name()?.as_str().into();
                let request = api::GetFiveGVectorRequest {
                    supi_or_suci,
                    serving_network_name,
                    node,
                    sync_failure,
                };
                to_json(service.get_five_g_vector(request).await?.get_ref())
            }
            Kind::EapAkaPrime => {
                let network_name = self.kind.network_name()?.as_str().into();
                let request = api::GetEapAkaPrimeVectorsRequest {
                    supi_or_suci,
                    network_name,
                    count,
                    node,
                    sync_failure,
                };
                to_json(service.get_eap_aka_prime_vectors(request).await?.get_ref())
            }
        };
        show(response?, self.client.format)
    }
}

/// People see a lone vector as a table too, and no outcome of what they did not ask for.
fn show(mut response: Value, format: Format) -> Result<()> {
    if let (false, Some(fields)) = (format.json, response.as_object_mut()) {
        fields.retain(|_, value| !value.is_null());
        if let Some(vector) = fields.get_mut("vector") {
            *vector = [vector.take()].into();
        }
    }
    format.show(&response)
}
