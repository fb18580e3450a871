//! Provisioning of card profiles.

use aucd_aka::{Invalid, Parameters, Profile};
use aucd_model::{Error, ProfileInUse, ProfileName, Result};
use aucd_store::{NamedProfile, SubscriberCount, Tx};
use futures_util::future::BoxFuture;

use super::{
    Administering, Reading, Tables, advance::apply_advances_to_all, names::check_is_no_key,
};

pub(super) const MAX_PROFILES: usize = 1000;

impl<'a> Reading<'a> {
    /// Lists the profiles in order of name.
    pub fn profiles(self) -> BoxFuture<'a, Result<Vec<ProfileInUse>>> {
        Box::pin(self.read(move |mut tx| async move {
            let census = tx.census().await?;
            let in_use = |NamedProfile { id, name, profile }| {
                let own = census.iter().filter(|count| count.profile == id);
                ProfileInUse { name, profile, subscribers: own.map(|it| it.subscribers).sum() }
            };
            Ok(tx.profiles().await?.into_iter().map(in_use).collect())
        }))
    }

    pub fn profile(self, name: &'a ProfileName) -> BoxFuture<'a, Result<ProfileInUse>> {
        Box::pin(async move {
            let found = self.profiles().await?.into_iter().find(|profile| profile.name == *name);
            found.ok_or_else(|| Error::NotFound(format!("profile {name}")))
        })
    }
}

impl<'a> Administering<'a> {
    pub fn create_profile(
        self,
        name: &'a ProfileName,
        profile: &'a Profile,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            check_is_no_key("name", name.as_str())?;
            self.change(|mut tx| async move {
                let profiles = tx.profiles().await?;
                if profiles.iter().any(|named| named.name == *name) {
                    return Err(Error::AlreadyExists(format!("profile {name}")));
                }
                if profiles.len() >= MAX_PROFILES {
                    return Err(Error::Limit(format!("a store holds {MAX_PROFILES} profiles")));
                }
                tx.save_profile(name, profile).await?;
                tx.commit("profile.create", None, describe(name, profile)).await
            })
            .await
        })
    }

    /// Refuses a change that the algorithm of one of the profile's subscribers cannot follow.
    pub fn update_profile(
        self,
        name: &'a ProfileName,
        edit: &'a (dyn Fn(&mut Parameters) -> Result<(), Invalid> + Sync),
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let tables = self.read(|mut tx| async move { Tables::read(&mut tx).await }).await?;
            let before = &tables.profile_named(name)?.profile;
            let mut after = Parameters::clone(before);
            edit(&mut after)?;
            let shortens_steps = after.delta < before.delta || after.ind_bits < before.ind_bits;
            if shortens_steps && !tables.advances.all().is_empty() {
                // The advances that are due must be applied at the size that the old profile gives
                // them.
                apply_advances_to_all(&self.provisioning.store).await?;
            }
            self.change(|mut tx| async move {
                let old = changeable_profile(&mut tx, name).await?;
                let mut parameters = Parameters::clone(&old.profile);
                edit(&mut parameters)?;
                let new = Profile::try_from(parameters)?;
                for SubscriberCount { profile, algorithm, subscribers } in tx.census().await? {
                    if profile == old.id
                        && let Err(why) = new.admits(algorithm)
                    {
                        let reason = format!(
                            "{subscribers} subscribers of {name} use {algorithm}, and {why}"
                        );
                        return Err(Error::Precondition(reason));
                    }
                }
                tx.save_profile(name, &new).await?;
                tx.commit("profile.update", None, describe(name, &new)).await
            })
            .await
        })
    }

    pub fn delete_profile(self, name: &'a ProfileName) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            if *name == ProfileName::default() {
                return Err(Error::Precondition("the profile default always exists".into()));
            }
            self.change(|mut tx| async move {
                let old = changeable_profile(&mut tx, name).await?;
                if tx.census().await?.iter().any(|count| count.profile == old.id) {
                    return Err(Error::Precondition(format!(
                        "profile {name} still has subscribers"
                    )));
                }
                tx.delete_profile(old.id).await?;
                tx.commit("profile.delete", None, name.to_string()).await
            })
            .await
        })
    }
}

/// Fails while an import runs, since that checks its rows against the profiles as they were when it
/// began.
async fn changeable_profile(tx: &mut Tx, name: &ProfileName) -> Result<NamedProfile> {
    let profile = Tables::read(tx).await?.profile_named(name)?.clone();
    if !tx.pending_imports().await?.is_empty() {
        return Err(Error::Precondition("profiles cannot change while an import runs".into()));
    }
    Ok(profile)
}

/// The detail of the audit record. It leaves out the Milenage constants, which some operators treat
/// as secret.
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
