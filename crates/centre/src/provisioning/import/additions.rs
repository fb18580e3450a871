//! The profiles, plans, home network keys and nodes that an import brings. They are few, so they
//! wait in memory and are written by the transaction that accepts it.

use std::collections::{BTreeMap, BTreeSet};

use aucd_aka::{Invalid, Named, Parameters, Profile, suci::HomeNetworkKey};
use aucd_model::{EnrolledNode, Error, Node, NodeKind, Plan, PlanName, ProfileName, Result};
use aucd_store::{PlanId, ProfileId, Tx, Vault};

use super::named_entries::NamedEntries;
use crate::{
    authentication::Nodes,
    provisioning::{plans::MAX_PLANS, profiles::MAX_PROFILES},
};

pub(super) struct Additions {
    /// Whether the store had no subscriber when the import began.
    pub(super) was_empty: bool,
    profiles: NamedEntries<ProfileId, ProfileName, Profile>,
    plans: NamedEntries<PlanId, PlanName, Plan>,
    home_keys: BTreeMap<u8, HomeNetworkKey>,
    unsaved_home_keys: BTreeSet<u8>,
    nodes: BTreeMap<u32, Node>,
}

impl Additions {
    pub(super) async fn begin(tx: &mut Tx, vault: &Vault) -> Result<Self> {
        let census = tx.census().await?;
        let mut profiles = NamedEntries::new("profile", MAX_PROFILES);
        for named in tx.profiles().await? {
            let is_in_use = census.iter().any(|count| count.profile == named.id);
            profiles.add_stored(named.id, named.name, named.profile, is_in_use);
        }
        let mut plans = NamedEntries::new("plan", MAX_PLANS);
        for named in tx.plans().await? {
            plans.add_stored(named.id, named.name, named.plan, named.subscribers > 0);
        }
        Ok(Self {
            was_empty: census.is_empty(),
            profiles,
            plans,
            home_keys: tx.home_keys(vault).await?,
            unsaved_home_keys: BTreeSet::new(),
            nodes: BTreeMap::new(),
        })
    }

    pub(super) fn profile_name(&self, id: ProfileId) -> Option<&ProfileName> {
        self.profiles.name_of(&id)
    }

    pub(super) fn plan_name(&self, id: PlanId) -> Option<&PlanName> {
        self.plans.name_of(&id)
    }

    pub(super) fn new_profiles(&self) -> Vec<ProfileName> {
        self.profiles.unsaved().map(|(name, _)| name.clone()).collect()
    }

    pub(super) fn new_plans(&self) -> Vec<(PlanName, Plan)> {
        self.plans.unsaved().map(|(name, plan)| (name.clone(), plan.clone())).collect()
    }

    pub(super) fn use_plan(&mut self, name: PlanName) -> Result<PlanName> {
        self.plans.mark_in_use(&name)?;
        Ok(name)
    }

    /// Returns the profile `base` or, where a row's values differ from it, a variant such as
    /// `default-ind6`.
    pub(super) fn profile_for(
        &mut self,
        base: &ProfileName,
        ind_bits: Option<u8>,
        res_length: Option<u8>,
    ) -> Result<(ProfileName, &Profile)> {
        let profile = self.profiles.get(base)?;
        let ind_bits = ind_bits.filter(|it| *it != profile.ind_bits);
        let res_length = res_length.filter(|it| *it != profile.res_length.unwrap_or(8));
        let mut name = base.clone();
        if ind_bits.is_some() || res_length.is_some() {
            let variant = Parameters {
                ind_bits: ind_bits.unwrap_or(profile.ind_bits),
                res_length: res_length.or(profile.res_length),
                ..Parameters::clone(profile)
            };
            let mut text = base.to_string();
            text.extend(ind_bits.map(|it| format!("-ind{it}")));
            text.extend(res_length.map(|it| format!("-res{it}")));
            name = text.parse().map_err(|why: Invalid| why.of("profile"))?;
            self.add_profile(name.clone(), variant.try_into()?)?;
        }
        let profile = self.profiles.mark_in_use(&name)?;
        Ok((name, profile))
    }

    pub(super) fn add_profile(&mut self, name: ProfileName, profile: Profile) -> Result<()> {
        self.profiles.add(name, profile)
    }

    pub(super) fn add_plan(&mut self, name: PlanName, plan: Plan) -> Result<()> {
        self.plans.add(name, plan)
    }

    pub(super) fn add_home_key(&mut self, id: u8, key: HomeNetworkKey) -> Result<()> {
        if self.home_keys.entry(id).or_insert_with(|| key.clone()).public() != key.public() {
            return Err(Error::AlreadyExists(format!("another home network key {id}")));
        }
        self.unsaved_home_keys.insert(id);
        Ok(())
    }

    pub(super) fn add_node(&mut self, position: u32, node: Node, max_nodes: usize) -> Result<()> {
        let is_kept_for_other_domain =
            position < 2 && position != Nodes::default().vacancy(node.kind).number;
        if is_kept_for_other_domain {
            return Err(Invalid::new("0 is for a cs node, and 1 for any other")
                .of("position")
                .into());
        }
        // Unnamed nodes, one of each kind, are outside the limit.
        if self.nodes.len() >= max_nodes + NodeKind::ALL.len() {
            return Err(Error::Limit("there are more nodes than limits.nodes allows".into()));
        }
        self.nodes.insert(position, node);
        Ok(())
    }

    pub(super) async fn write(&self, tx: &mut Tx, vault: &Vault) -> Result<()> {
        let now = Self::begin(tx, vault).await?;
        let is_only_import = tx.pending_imports().await?.len() == 1;
        for (name, profile) in self.profiles.unsaved() {
            if now.profiles.must_save(name, profile, is_only_import)? {
                tx.save_profile(name, profile).await?;
            }
        }
        for (name, plan) in self.plans.unsaved() {
            if now.plans.must_save(name, plan, is_only_import)? {
                tx.save_plan(name, plan).await?;
            }
        }
        for (id, key) in self.home_keys.iter().filter(|it| self.unsaved_home_keys.contains(it.0)) {
            match now.home_keys.get(id) {
                Some(known) if known.public() == key.public() => {}
                Some(_) => {
                    return Err(Error::AlreadyExists(format!("another home network key {id}")));
                }
                None => tx.insert_home_key(vault, *id, key).await?,
            }
        }
        // A node that is known here keeps its position. One whose position is taken gets another
        // with its first request.
        let mut known = tx.nodes().await?;
        for (position, node) in &self.nodes {
            if known.iter().all(|it| it.position != *position && it.node != *node) {
                let enrolled = EnrolledNode {
                    position: *position,
                    node: node.clone(),
                    caller: None,
                    protocol: None,
                };
                tx.insert_node(&enrolled).await?;
                known.push(enrolled);
            }
        }
        Ok(())
    }
}
