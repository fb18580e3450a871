//! Provisioning of card profiles.

use aucd_aka::{Invalid, Parameters, Profile};
use aucd_store::{NamedProfile, NodeName, ProfileName, Tx};

use crate::{Centre, Error, Result, commit_audited, subscribers::check_is_no_key};

pub(crate) const MOST_PROFILES: usize = 1000;

impl Centre {
    /// In order of name, each with the number of its subscribers.
    pub async fn profiles(&self, caller: &NodeName) -> Result<Vec<(NamedProfile, u64)>> {
        self.in_turn(caller, async {
            let mut tx = self.store.snapshot().await?;
            let (profiles, census) = (tx.profiles().await?, tx.census().await?);
            let users = |id| census.iter().filter(|it| it.0 == id).map(|it| it.2).sum();
            Ok(profiles.into_iter().map(|it| (it.clone(), users(it.id))).collect())
        })
        .await
    }

    pub async fn profile(
        &self,
        caller: &NodeName,
        name: &ProfileName,
    ) -> Result<(NamedProfile, u64)> {
        let found = self.profiles(caller).await?.into_iter().find(|(it, _)| it.name == *name);
        found.ok_or_else(|| unknown(name))
    }

    pub async fn create_profile(
        &self,
        caller: &NodeName,
        name: &ProfileName,
        profile: &Profile,
    ) -> Result<()> {
        check_is_no_key("name", name.as_str())?;
        self.in_turn(caller, async {
            let mut tx = self.store.administer().await?;
            let profiles = tx.profiles().await?;
            if named(&profiles, name).is_ok() {
                return Err(Error::AlreadyExists(format!("profile {name}")));
            }
            if profiles.len() >= MOST_PROFILES {
                return Err(Error::Limit(format!("a store holds {MOST_PROFILES} profiles")));
            }
            tx.save_profile(name, profile).await?;
            commit_audited(tx, caller, "profile.create", None, describe(name, profile)).await?;
            self.reload_catalogue().await
        })
        .await
    }

    /// Refuses a change that the algorithm of one of the profile's subscribers cannot follow.
    pub async fn update_profile(
        &self,
        caller: &NodeName,
        name: &ProfileName,
        change: impl FnOnce(&mut Parameters) -> std::result::Result<(), Invalid>,
    ) -> Result<()> {
        self.in_turn(caller, async {
            let (mut tx, old) = self.lock_profile(name).await?;
            let mut parameters = Parameters::clone(&old.profile);
            change(&mut parameters)?;
            let profile = Profile::try_from(parameters)?;
            for (_, algorithm, count) in tx.census().await?.into_iter().filter(|it| it.0 == old.id)
            {
                profile.admits(algorithm).map_err(|why| {
                    Error::Precondition(format!(
                        "{count} subscribers of {name} use {algorithm}, and {why}"
                    ))
                })?;
            }
            tx.save_profile(name, &profile).await?;
            commit_audited(tx, caller, "profile.update", None, describe(name, &profile)).await?;
            self.reload_catalogue().await
        })
        .await
    }

    pub async fn delete_profile(&self, caller: &NodeName, name: &ProfileName) -> Result<()> {
        self.in_turn(caller, async {
            if *name == ProfileName::default() {
                return Err(Error::Precondition("the profile default always exists".into()));
            }
            let (mut tx, old) = self.lock_profile(name).await?;
            if tx.census().await?.iter().any(|it| it.0 == old.id) {
                return Err(Error::Precondition(format!("profile {name} still has subscribers")));
            }
            tx.delete_profile(old.id).await?;
            commit_audited(tx, caller, "profile.delete", None, name.to_string()).await
        })
        .await
    }

    /// An import has checked its rows against the profiles as they were when it began.
    async fn lock_profile(&self, name: &ProfileName) -> Result<(Tx, NamedProfile)> {
        let mut tx = self.store.administer().await?;
        let profile = named(&tx.profiles().await?, name)?.clone();
        if !tx.pending_imports().await?.is_empty() {
            return Err(Error::Precondition("profiles cannot change while an import runs".into()));
        }
        Ok((tx, profile))
    }
}

pub(crate) fn named<'a>(
    profiles: &'a [NamedProfile],
    name: &ProfileName,
) -> Result<&'a NamedProfile> {
    profiles.iter().find(|it| it.name == *name).ok_or_else(|| unknown(name))
}

pub(crate) fn unknown(name: &ProfileName) -> Error {
    Error::NotFound(format!("profile {name}"))
}

/// For the audit record. Some operators treat their Milenage constants as secret.
fn describe(name: &ProfileName, it: &Profile) -> String {
    let standard = it.milenage == Parameters::default().milenage;
    format!(
        "{name}: ind_bits={} delta={} ind_policy={} res_length={} conceal_sqn={} \
         auts_concealment={} gsm_derivation={} milenage={} tuak_iterations={} \
         temporary_key_uses={} temporary_key_seconds={}",
        it.ind_bits,
        it.delta,
        it.ind_policy,
        it.res_length.unwrap_or(0),
        it.conceal_sqn,
        it.auts_concealment,
        it.gsm_derivation,
        if standard { "standard" } else { "custom" },
        it.tuak_iterations,
        it.temporary_key_uses,
        it.temporary_key_seconds,
    )
}
