//! Provisioning of card profiles.

use aucd_aka::{Invalid, Parameters, Profile};
use aucd_model::{Error, ProfileInUse, ProfileName, Result};
use aucd_store::{NamedProfile, SubscriberCount, Tx};

use super::{Administering, Reading, Tables, check_is_no_key};

pub(crate) const MOST_PROFILES: usize = 1000;

impl Reading<'_> {
    /// In order of name.
    pub async fn profiles(self) -> Result<Vec<ProfileInUse>> {
        self.look(|mut tx| async move {
            let census = tx.census().await?;
            let in_use = |NamedProfile { id, name, profile }| {
                let own = census.iter().filter(|headcount| headcount.profile == id);
                ProfileInUse { name, profile, subscribers: own.map(|it| it.subscribers).sum() }
            };
            Ok(tx.profiles().await?.into_iter().map(in_use).collect())
        })
        .await
    }

    pub async fn profile(self, name: &ProfileName) -> Result<ProfileInUse> {
        let found = self.profiles().await?.into_iter().find(|profile| profile.name == *name);
        found.ok_or_else(|| Error::NotFound(format!("profile {name}")))
    }
}

impl Administering<'_> {
    pub async fn create_profile(self, name: &ProfileName, profile: &Profile) -> Result<()> {
        check_is_no_key("name", name.as_str())?;
        self.change(|mut tx| async move {
            let profiles = tx.profiles().await?;
            if profiles.iter().any(|named| named.name == *name) {
                return Err(Error::AlreadyExists(format!("profile {name}")));
            }
            if profiles.len() >= MOST_PROFILES {
                return Err(Error::Limit(format!("a store holds {MOST_PROFILES} profiles")));
            }
            tx.save_profile(name, profile).await?;
            tx.commit("profile.create", None, describe(name, profile)).await
        })
        .await
    }

    /// Refuses a change that the algorithm of one of the profile's subscribers cannot follow.
    pub async fn update_profile(
        self,
        name: &ProfileName,
        edit: impl Fn(&mut Parameters) -> Result<(), Invalid>,
    ) -> Result<()> {
        let tables = self.look(|mut tx| async move { Tables::read(&mut tx).await }).await?;
        let before = &tables.profile_named(name)?.profile;
        let mut after = Parameters::clone(before);
        edit(&mut after)?;
        let shortens_steps = after.delta < before.delta || after.ind_bits < before.ind_bits;
        if shortens_steps && !tables.advances.all().is_empty() {
            self.settle_advances().await?;
        }
        self.change(|mut tx| async move {
            let old = changeable(&mut tx, name).await?;
            let mut parameters = Parameters::clone(&old.profile);
            edit(&mut parameters)?;
            let new = Profile::try_from(parameters)?;
            for SubscriberCount { profile, algorithm, subscribers } in tx.census().await? {
                if profile == old.id
                    && let Err(why) = new.admits(algorithm)
                {
                    let reason =
                        format!("{subscribers} subscribers of {name} use {algorithm}, and {why}");
                    return Err(Error::Precondition(reason));
                }
            }
            tx.save_profile(name, &new).await?;
            tx.commit("profile.update", None, describe(name, &new)).await
        })
        .await
    }

    pub async fn delete_profile(self, name: &ProfileName) -> Result<()> {
        if *name == ProfileName::default() {
            return Err(Error::Precondition("the profile default always exists".into()));
        }
        self.change(|mut tx| async move {
            let old = changeable(&mut tx, name).await?;
            if tx.census().await?.iter().any(|headcount| headcount.profile == old.id) {
                return Err(Error::Precondition(format!("profile {name} still has subscribers")));
            }
            tx.delete_profile(old.id).await?;
            tx.commit("profile.delete", None, name.to_string()).await
        })
        .await
    }
}

/// An import has checked its rows against the profiles as they were when it began.
async fn changeable(tx: &mut Tx, name: &ProfileName) -> Result<NamedProfile> {
    let profile = Tables::read(tx).await?.profile_named(name)?.clone();
    if !tx.pending_imports().await?.is_empty() {
        return Err(Error::Precondition("profiles cannot change while an import runs".into()));
    }
    Ok(profile)
}

/// For the audit record. Some operators treat their Milenage constants as secret.
fn describe(name: &ProfileName, profile: &Profile) -> String {
    let standard = profile.milenage == Parameters::default().milenage;
    format!(
        "{name}: ind_bits={} delta={} ind_policy={} res_length={} conceal_sqn={} \
         auts_concealment={} gsm_derivation={} milenage={} tuak_iterations={} \
         temporary_key_uses={} temporary_key_seconds={}",
        profile.ind_bits,
        profile.delta,
        profile.ind_policy,
        profile.res_length.unwrap_or(0),
        profile.conceal_sqn,
        profile.auts_concealment,
        profile.gsm_derivation,
        if standard { "standard" } else { "custom" },
        profile.tuak_iterations,
        profile.temporary_key_uses,
        profile.temporary_key_seconds,
    )
}
