//! Subscribers that `bench` and `simulate` make for themselves, and delete afterwards.
//!
//! Their keys are random, so that nobody else can attach with them. An import never replaces other
//! keys, so a real subscriber in the range stops the run before any counter changes.

use anyhow::{Context, Result, bail};
use aucd_aka::{Algorithm, Credentials, Imsi, Key, OperatorKey, Profile, Secret};
use aucd_api::{
    self as api, import_item::Item, node_service_client::NodeServiceClient,
    profile_service_client::ProfileServiceClient,
    subscriber_service_client::SubscriberServiceClient,
};
use aucd_client::upload::{Sink, first_problem, milenage_item, upload};
use rand::{SeedableRng, rngs::StdRng};
use tonic::{Code, Status, transport::Channel};

use crate::{import_progress, progress};

const PAGE: u32 = 1000;

#[derive(Clone)]
pub struct TestCards {
    channel: Channel,
    /// The profile that marks the subscribers as ours. Its name starts the names of our nodes.
    profile: api::Profile,
    first: Imsi,
    count: u64,
    seed: Secret<32>,
}

impl TestCards {
    pub(crate) fn new(
        channel: Channel,
        profile: api::Profile,
        first: Imsi,
        count: u64,
    ) -> Result<Self> {
        first.offset(count - 1).context("--first-imsi: the range needs more digits than it has")?;
        Ok(Self { channel, profile, first, count, seed: Secret::generate(&mut rand::rng()) })
    }

    /// Creates the subscribers, after deleting any that a killed run has left.
    pub async fn create(&self) -> Result<()> {
        self.remove().await?;
        self.import().await
    }

    pub(crate) fn channel(&self) -> Channel {
        self.channel.clone()
    }

    fn imsi(&self, index: u64) -> Imsi {
        self.first.offset(index).unwrap_or(self.first)
    }

    pub(crate) fn credentials(&self, imsi: Imsi) -> Result<Credentials> {
        let [k, opc] = self.keys(imsi).map(|key| Key::try_from(&key.expose()[..]));
        Ok(Credentials::new(Algorithm::Milenage, k?, OperatorKey::Opc(opc?), &Profile::default())?)
    }

    /// The next page of the test subscribers, in order, or `None` after the last.
    pub(crate) async fn page(
        &self,
        token: &mut Option<String>,
    ) -> Result<Option<Vec<api::Subscriber>>> {
        let Some(page_token) = token.take() else { return Ok(None) };
        let first = self.first.to_string();
        let last = self.imsi(self.count - 1).to_string();
        let shared = first.chars().zip(last.chars()).take_while(|(a, b)| a == b);
        let imsi_prefix = shared.map(|(digit, _)| digit).collect();
        let request = api::ListSubscribersRequest {
            page_size: PAGE,
            page_token,
            imsi_prefix,
            flagged_only: false,
        };
        let mut client = SubscriberServiceClient::new(self.channel.clone());
        let mut page = client.list_subscribers(request).await?.into_inner();
        *token = Some(page.next_page_token).filter(|next| !next.is_empty());
        page.subscribers.retain(|it| it.profile == self.profile.name);
        Ok(Some(page.subscribers))
    }

    fn keys(&self, imsi: Imsi) -> [Secret<16>; 2] {
        let mut seed = *self.seed.expose();
        seed[..8].copy_from_slice(&imsi.to_key().to_le_bytes());
        let mut rng = StdRng::from_seed(seed);
        [Secret::generate(&mut rng), Secret::generate(&mut rng)]
    }

    async fn import(&self) -> Result<()> {
        let cards = self.clone();
        let produce = move |sink: Sink| {
            sink(api::ImportItem { line: 0, item: Some(Item::Profile(cards.profile.clone())) })?;
            let bar = progress("creating", Some(cards.count), "{human_pos} subscribers");
            for index in bar.wrap_iter(0..cards.count) {
                let imsi = cards.imsi(index);
                let profile = cards.profile.name.clone();
                let subscriber =
                    api::Subscriber { imsi: imsi.to_string(), profile, ..Default::default() };
                sink(milenage_item(subscriber, &cards.keys(imsi), index + 1))?;
            }
            Ok(())
        };
        let ((), summary) =
            upload(self.channel.clone(), Default::default(), produce, import_progress()).await?;
        match first_problem(&summary) {
            None => Ok(()),
            Some(problem) => bail!(
                "cannot make the test subscribers, so nothing was touched ({problem}); choose a \
                 free range with --first-imsi"
            ),
        }
    }

    pub async fn remove(&self) -> Result<()> {
        let name = || self.profile.name.clone();
        let mut profiles = ProfileServiceClient::new(self.channel.clone());
        let left = match profiles.get_profile(api::GetProfileRequest { name: name() }).await {
            Err(status) if status.code() == Code::NotFound => return Ok(()),
            found => found?.into_inner().profile.map(|it| it.subscribers),
        };
        let bar = progress("deleting", left, "{human_pos} subscribers");
        let mut token = Some(String::new());
        while let Some(page) = self.page(&mut token).await? {
            bar.inc(page.len() as u64);
            if !page.is_empty() {
                let imsis = page.into_iter().map(|it| it.imsi).collect();
                SubscriberServiceClient::new(self.channel.clone())
                    .batch_delete_subscribers(api::BatchDeleteSubscribersRequest {
                        imsis,
                        without_cancellation: true,
                    })
                    .await?;
            }
        }
        let mut nodes = NodeServiceClient::new(self.channel.clone());
        for node in nodes.list_nodes(api::ListNodesRequest {}).await?.into_inner().nodes {
            if node.name.split('/').next() == Some(&name()) {
                unless(
                    Code::NotFound,
                    nodes.delete_node(api::DeleteNodeRequest { name: node.name }).await,
                )?;
            }
        }
        // A killed run on another range may still hold the profile.
        let deleted = profiles.delete_profile(api::DeleteProfileRequest { name: name() }).await;
        Ok(unless(Code::FailedPrecondition, deleted)?)
    }
}

fn unless<T>(harmless: Code, outcome: Result<T, Status>) -> Result<(), Status> {
    outcome.map(drop).or_else(|status| if status.code() == harmless { Ok(()) } else { Err(status) })
}
