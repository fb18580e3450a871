//! The profiles, home network keys and nodes that an import brings. They are few, so they wait
//! in memory and are written by the transaction that accepts it.

use std::collections::{BTreeMap, BTreeSet};

use aucd_aka::{Invalid, Parameters, Profile, suci::HomeNetworkKey};
use aucd_store::{Enrolled, Node, ProfileId, ProfileName, Tx, Vault};

use crate::{
    Error, Result,
    ind::Nodes,
    profiles::{MOST_PROFILES, unknown},
};

pub(super) struct Additions {
    /// Whether the store had no subscriber.
    pub(super) was_empty: bool,
    /// Both those of the store and those to be written.
    profiles: BTreeMap<ProfileName, Profile>,
    names: BTreeMap<ProfileId, ProfileName>,
    /// Those that a subscriber has, in the store or earlier in the import.
    in_use: BTreeSet<ProfileName>,
    unsaved: BTreeSet<ProfileName>,
    home_keys: BTreeMap<u8, HomeNetworkKey>,
    unsaved_home_keys: BTreeSet<u8>,
    nodes: BTreeMap<u32, Node>,
}

impl Additions {
    pub(super) async fn begin(tx: &mut Tx, vault: &Vault) -> Result<Self> {
        let (profiles, census) = (tx.profiles().await?, tx.census().await?);
        let used = profiles.iter().filter(|profile| census.iter().any(|it| it.0 == profile.id));
        Ok(Self {
            was_empty: census.is_empty(),
            in_use: used.map(|it| it.name.clone()).collect(),
            names: profiles.iter().map(|it| (it.id, it.name.clone())).collect(),
            profiles: profiles.into_iter().map(|it| (it.name, it.profile)).collect(),
            unsaved: BTreeSet::new(),
            home_keys: tx.home_keys(vault).await?,
            unsaved_home_keys: BTreeSet::new(),
            nodes: BTreeMap::new(),
        })
    }

    pub(super) fn name_of(&self, id: ProfileId) -> Option<&ProfileName> {
        self.names.get(&id)
    }

    pub(super) fn new_profiles(&self) -> Vec<ProfileName> {
        self.unsaved.iter().cloned().collect()
    }

    /// The profile `base`, or a variant of it such as `default-ind6` where a row's values differ.
    pub(super) fn profile_for(
        &mut self,
        base: &ProfileName,
        ind_bits: Option<u8>,
        res_length: Option<u8>,
    ) -> Result<(ProfileName, &Profile)> {
        let profile = self.profiles.get(base).ok_or_else(|| unknown(base))?;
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
        if !self.in_use.contains(&name) {
            self.in_use.insert(name.clone());
        }
        let profile = self.profiles.get(&name).ok_or_else(|| unknown(&name))?;
        Ok((name, profile))
    }

    pub(super) fn add_profile(&mut self, name: ProfileName, profile: Profile) -> Result<()> {
        match self.profiles.get(&name) {
            Some(known) if *known == profile => return Ok(()),
            Some(_) if self.in_use.contains(&name) => return Err(in_use(&name)),
            None if self.profiles.len() >= MOST_PROFILES => {
                return Err(Error::Limit(format!("a store holds {MOST_PROFILES} profiles")));
            }
            _ => {}
        }
        self.unsaved.insert(name.clone());
        self.profiles.insert(name, profile);
        Ok(())
    }

    pub(super) fn add_home_key(&mut self, id: u8, key: HomeNetworkKey) -> Result<()> {
        if self.home_keys.entry(id).or_insert_with(|| key.clone()).public() != key.public() {
            return Err(Error::AlreadyExists(format!("another home network key {id}")));
        }
        self.unsaved_home_keys.insert(id);
        Ok(())
    }

    pub(super) fn add_node(&mut self, position: u32, node: Node, most: usize) -> Result<()> {
        let is_kept_for_other_domain =
            position < 2 && position != Nodes::default().vacancy(node.kind).number;
        if is_kept_for_other_domain {
            return Err(Invalid::new("position: 0 is for a cs node, and 1 for any other").into());
        }
        // Unnamed nodes, one of each kind, are outside the limit.
        if self.nodes.len() >= most + aucd_store::NodeKind::ALL.len() {
            return Err(Error::Limit("there are more nodes than limits.nodes allows".into()));
        }
        self.nodes.insert(position, node);
        Ok(())
    }

    pub(super) async fn write(&self, tx: &mut Tx, vault: &Vault) -> Result<()> {
        let now = Self::begin(tx, vault).await?;
        let is_alone = tx.pending_imports().await?.len() == 1;
        for (name, profile) in self.profiles.iter().filter(|it| self.unsaved.contains(it.0)) {
            match now.profiles.get(name) {
                Some(known) if known == profile => {}
                Some(_) if now.in_use.contains(name) || !is_alone => return Err(in_use(name)),
                _ => tx.save_profile(name, profile).await?,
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
        // A node that is known here, or whose position is taken, finds its own.
        let mut known = tx.nodes().await?;
        for (position, node) in &self.nodes {
            if known.iter().all(|it| it.position != *position && it.node != *node) {
                let enrolled = Enrolled { position: *position, node: node.clone(), caller: None };
                tx.insert_node(&enrolled).await?;
                known.push(enrolled);
            }
        }
        Ok(())
    }
}

fn in_use(name: &ProfileName) -> Error {
    Error::Precondition(format!("profile {name} is in use with other parameters"))
}
