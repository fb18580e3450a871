//! Provisioning of subscribers.

use aucd_aka::{
    Algorithm, Amf, Credentials, Imsi, Invalid, Key, OperatorKey, Profile, Sqn, looks_like_key,
};
use aucd_store::{
    Advances, Apn, CounterValue, Domain, Msisdn, NamedProfile, NodeName, ProfileId, ProfileName,
    Stored, Subscriber, SubscriberFilter, Tx,
};

use crate::{
    Centre, Error, Result, commit_audited,
    location::{follow_edit, withdraw},
    profiles::named,
};

/// The algorithm comes only together with keys: switching stored keys to XOR would give K away.
#[derive(Clone, Debug)]
pub struct Keys {
    pub algorithm: Option<Algorithm>,
    pub k: Key,
    pub operator: OperatorKey,
}

/// The settings to change. `None` leaves one as it is, or at its default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Edit {
    pub profile: Option<ProfileName>,
    pub amf: Option<Amf>,
    pub barred: Option<bool>,
    pub cs_allowed: Option<bool>,
    pub ps_allowed: Option<bool>,
    pub msisdn: Option<Option<Msisdn>>,
    pub apns: Option<Vec<Apn>>,
}

impl Edit {
    pub(crate) fn check(&self) -> Result<()> {
        self.apns.iter().flatten().try_for_each(|apn| check_is_no_key("apns", apn.as_str()))
    }

    /// All but the profile, which has to be looked up.
    pub(crate) fn apply(&self, to: &mut Subscriber) {
        to.amf = self.amf.unwrap_or(to.amf);
        to.barred = self.barred.unwrap_or(to.barred);
        to.cs_allowed = self.cs_allowed.unwrap_or(to.cs_allowed);
        to.ps_allowed = self.ps_allowed.unwrap_or(to.ps_allowed);
        self.msisdn.iter().for_each(|msisdn| to.msisdn.clone_from(msisdn));
        self.apns.iter().for_each(|apns| to.apns.clone_from(apns));
    }

    /// For the audit record.
    fn describe(&self, keys: Option<Algorithm>) -> String {
        let apns = |apns: &Vec<Apn>| apns.iter().map(Apn::as_str).collect::<Vec<_>>().join(",");
        let parts = [
            keys.map(|algorithm| format!("keys={algorithm}")),
            self.profile.as_ref().map(|it| format!("profile={it}")),
            self.amf.map(|it| format!("amf={it}")),
            self.barred.map(|it| format!("barred={it}")),
            self.cs_allowed.map(|it| format!("cs_allowed={it}")),
            self.ps_allowed.map(|it| format!("ps_allowed={it}")),
            self.msisdn
                .as_ref()
                .map(|it| format!("msisdn={}", it.as_ref().map_or("", Msisdn::as_str))),
            self.apns.as_ref().map(|it| format!("apns={}", apns(it))),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}

/// A subscriber as operators see it.
#[derive(Clone, Debug)]
pub struct SubscriberView {
    pub subscriber: Subscriber,
    pub profile: ProfileName,
    pub sqn_he: Sqn,
}

impl SubscriberView {
    pub fn new(stored: Stored, profiles: &[NamedProfile]) -> Result<Self> {
        let profile = with_id(profiles, stored.subscriber.profile)?.name.clone();
        Ok(Self { profile, sqn_he: stored.counter.value().sqn_he, subscriber: stored.subscriber })
    }
}

/// What a change to one subscriber may consult.
struct Tables {
    profiles: Vec<NamedProfile>,
    advances: Advances,
}

impl Centre {
    pub async fn subscriber(&self, caller: &NodeName, imsi: Imsi) -> Result<SubscriberView> {
        self.in_turn(caller, async {
            let mut tx = self.store.snapshot().await?;
            SubscriberView::new(existing(&mut tx, imsi).await?, &tx.profiles().await?)
        })
        .await
    }

    /// In order of IMSI.
    pub async fn subscribers(
        &self,
        caller: &NodeName,
        filter: &SubscriberFilter,
        limit: u32,
    ) -> Result<Vec<SubscriberView>> {
        self.in_turn(caller, async {
            let mut tx = self.store.snapshot().await?;
            let (page, profiles) =
                (tx.list_subscribers(filter, limit).await?, tx.profiles().await?);
            page.into_iter().map(|stored| SubscriberView::new(stored, &profiles)).collect()
        })
        .await
    }

    /// Without `sqn_he`, the counter starts at zero or where a deleted subscriber's had got to.
    pub async fn create_subscriber(
        &self,
        caller: &NodeName,
        imsi: Imsi,
        keys: Keys,
        edit: &Edit,
        sqn_he: Option<Sqn>,
    ) -> Result<SubscriberView> {
        edit.check()?;
        self.in_turn(caller, async {
            let mut tx = self.store.administer().await?;
            if tx.subscriber(imsi).await?.is_some() {
                return Err(Error::AlreadyExists(format!("subscriber {imsi}")));
            }
            let profiles = tx.profiles().await?;
            let profile = named(&profiles, &edit.profile.clone().unwrap_or_default())?;
            let credentials = self.credentials(keys, Algorithm::default(), &profile.profile)?;
            let sealed = self.store.vault().seal(imsi, &credentials)?;
            let mut subscriber = Subscriber::new(imsi, credentials.algorithm(), sealed, profile.id);
            edit.apply(&mut subscriber);
            let mut detail = edit.describe(Some(subscriber.algorithm));
            detail.extend(sqn_he.map(|sqn| format!(" sqn_he={sqn}")));
            tx.insert_subscribers(&[(subscriber, sqn_he.unwrap_or(Sqn::ZERO))]).await?;
            commit_audited(tx, caller, "subscriber.create", Some(imsi), detail).await
        })
        .await?;
        self.subscriber(caller, imsi).await
    }

    /// Never touches the counter.
    pub async fn update_subscriber(
        &self,
        caller: &NodeName,
        imsi: Imsi,
        keys: Option<Keys>,
        edit: &Edit,
    ) -> Result<SubscriberView> {
        edit.check()?;
        let action = match edit.barred {
            Some(true) => "subscriber.bar",
            Some(false) => "subscriber.unbar",
            None => "subscriber.update",
        };
        self.change(
            caller,
            imsi,
            action,
            |Stored { subscriber, .. }, Tables { profiles, .. }, tx| {
                let before = subscriber.clone();
                let profile = match &edit.profile {
                    Some(name) => named(profiles, name)?,
                    None => with_id(profiles, subscriber.profile)?,
                };
                subscriber.profile = profile.id;
                let has_keys = keys.is_some();
                if let Some(keys) = keys {
                    let credentials =
                        self.credentials(keys, subscriber.algorithm, &profile.profile)?;
                    subscriber.algorithm = credentials.algorithm();
                    subscriber.sealed = self.store.vault().seal(imsi, &credentials)?;
                }
                profile.profile.admits(subscriber.algorithm).map_err(|why| why.of("profile"))?;
                edit.apply(subscriber);
                follow_edit(&before, subscriber, tx);
                Ok(edit.describe(has_keys.then_some(subscriber.algorithm)))
            },
        )
        .await
    }

    /// The administrator's explicit order. Setting the counter back issues SQNs again.
    pub async fn set_sqn(
        &self,
        caller: &NodeName,
        imsi: Imsi,
        sqn_he: Sqn,
    ) -> Result<SubscriberView> {
        self.change(caller, imsi, "subscriber.set-sqn", |Stored { counter, .. }, tables, tx| {
            let detail = format!("sqn_he={sqn_he} (was {})", counter.value().sqn_he);
            tx.set_counter(counter, CounterValue { sqn_he, epoch: tables.advances.epoch() });
            Ok(detail)
        })
        .await
    }

    pub async fn unflag(&self, caller: &NodeName, imsi: Imsi) -> Result<SubscriberView> {
        self.change(caller, imsi, "subscriber.unflag", |Stored { subscriber, .. }, _, _| {
            subscriber.flag_time = None;
            Ok(String::new())
        })
        .await
    }

    /// All or none. The counters are kept, so that adding an IMSI again repeats no SQN.
    pub async fn delete_subscribers(&self, caller: &NodeName, imsis: &[Imsi]) -> Result<()> {
        self.in_turn(caller, async {
            let mut tx = self.store.administer().await?;
            let mut doomed = tx.subscribers(imsis).await?;
            for imsi in imsis {
                let found = doomed.binary_search_by_key(imsi, |it| it.subscriber.imsi);
                found.map_err(|_| Error::UnknownSubscriber(*imsi))?;
            }
            doomed.iter_mut().for_each(|it| withdraw(&mut it.subscriber, Domain::ALL, &mut tx));
            tx.delete_subscribers(&doomed).await?;
            let (imsi, detail) = match &doomed[..] {
                [] => return Err(Invalid::new("imsis: expected at least one").into()),
                [only] => (Some(only.subscriber.imsi), String::new()),
                [first, .., last] => {
                    let (first, last) = (first.subscriber.imsi, last.subscriber.imsi);
                    (None, format!("{} subscribers from {first} to {last}", doomed.len()))
                }
            };
            commit_audited(tx, caller, "subscriber.delete", imsi, detail).await
        })
        .await
    }

    pub(crate) fn credentials(
        &self,
        keys: Keys,
        usual: Algorithm,
        profile: &Profile,
    ) -> Result<Credentials> {
        let algorithm = keys.algorithm.unwrap_or(usual);
        if algorithm == Algorithm::Xor && !self.settings.allow_xor {
            return Err(Error::xor_is_off());
        }
        profile.admits(algorithm).map_err(|why| why.of("profile"))?;
        Ok(Credentials::new(algorithm, keys.k, keys.operator, profile)?)
    }

    /// `change` returns the detail of the audit record.
    async fn change(
        &self,
        caller: &NodeName,
        imsi: Imsi,
        action: &str,
        change: impl FnOnce(&mut Stored, &Tables, &mut Tx) -> Result<String>,
    ) -> Result<SubscriberView> {
        self.in_turn(caller, async {
            let mut tx = self.store.administer().await?;
            let tables = Tables { profiles: tx.profiles().await?, advances: tx.advances().await? };
            let mut stored = existing(&mut tx, imsi).await?;
            let old_profile = stored.subscriber.profile;
            let detail = change(&mut stored, &tables, &mut tx)?;
            if stored.subscriber.profile != old_profile {
                // What was lost was issued under the old profile, so that decides the step.
                let profile = &with_id(&tables.profiles, old_profile)?.profile;
                let value = tables.advances.apply(stored.counter.value(), profile);
                tx.set_counter(&mut stored.counter, value);
            }
            tx.update_subscribers(&[&stored]).await?;
            commit_audited(tx, caller, action, Some(imsi), detail).await?;
            SubscriberView::new(stored, &tables.profiles)
        })
        .await
    }
}

pub(crate) async fn existing(tx: &mut Tx, imsi: Imsi) -> Result<Stored> {
    tx.subscriber(imsi).await?.ok_or(Error::UnknownSubscriber(imsi))
}

pub(crate) fn with_id(profiles: &[NamedProfile], id: ProfileId) -> Result<&NamedProfile> {
    let found = profiles.iter().find(|it| it.id == id);
    found.ok_or_else(|| Error::damaged("a subscriber's profile is missing"))
}

/// Hex digits make a valid name, and a key in the wrong column would then be stored in the clear.
/// It is checked on the way in only, so that older stores still open.
pub(crate) fn check_is_no_key(field: &str, name: &str) -> Result<()> {
    if looks_like_key(name) {
        let reason = "it looks like a key, which must not be stored as a name";
        return Err(Invalid::new(reason).of(field).into());
    }
    Ok(())
}
