//! Provisioning of subscribers.

use std::slice;

use aucd_aka::{Algorithm, Imsi, Invalid, Sqn};
use aucd_model::{
    Details, Edit, Error, Keys, Locations, Msisdn, Result, Subscriber, SubscriberFilter,
};
use aucd_store::{CounterValue, EncryptionKey, NewSubscriber, StoredSubscriber, SubscriberRow, Tx};
use futures_util::future::BoxFuture;

use super::{Administering, Reading, Tables, names::check_is_no_key};
use crate::{
    batching::find_subscriber,
    notification::{announce_edit, cancel_locations},
};

/// A subscriber after a change.
pub struct Changed {
    pub subscriber: Subscriber,
    /// Warnings about what is allowed, but is probably a mistake.
    pub warnings: Vec<String>,
}

impl<'a> Reading<'a> {
    pub fn subscriber(self, imsi: Imsi) -> BoxFuture<'a, Result<Subscriber>> {
        Box::pin(self.read(move |mut tx| async move {
            let stored = read_subscriber(&mut tx, imsi).await?;
            Tables::read(&mut tx).await?.subscriber(&stored)
        }))
    }

    /// Lists subscribers in order of IMSI.
    pub fn subscribers(
        self,
        filter: &'a SubscriberFilter,
        limit: u32,
    ) -> BoxFuture<'a, Result<Vec<Subscriber>>> {
        Box::pin(self.read(move |mut tx| async move {
            let tables = Tables::read(&mut tx).await?;
            tx.list_subscribers(filter, limit)
                .await?
                .iter()
                .map(|it| tables.subscriber(it))
                .collect()
        }))
    }
}

impl<'a> Administering<'a> {
    /// Without `sqn_he`, the counter starts at zero or where a deleted subscriber's had got to.
    pub async fn create_subscriber(
        self,
        imsi: Imsi,
        keys: Keys,
        edit: &Edit,
        sqn_he: Option<Sqn>,
    ) -> Result<Changed> {
        check_edit(edit)?;
        let creating = self.change(|mut tx| async move {
            if tx.subscriber(imsi).await?.is_some() {
                return Err(Error::AlreadyExists(format!("subscriber {imsi}")));
            }
            let tables = Tables::read(&mut tx).await?;
            let named = tables.profile_named(&edit.profile.clone().unwrap_or_default())?;
            let credentials = self.provisioning.admission.credentials(
                keys,
                Algorithm::default(),
                &named.profile,
            )?;
            let mut row = SubscriberRow {
                imsi,
                algorithm: credentials.algorithm(),
                ciphertext: tx.encryption_key(self.vault()).await?.encrypt(imsi, &credentials)?,
                profile: named.id,
                plan: tables.plan_named(&edit.plan.clone().unwrap_or_default())?.id,
                details: Details::default(),
            };
            edit.apply(&mut row.details);
            let mut detail = describe(edit, Some(row.algorithm));
            detail.extend(sqn_he.map(|sqn| format!(" sqn_he={sqn}")));
            let msisdn = row.details.msisdn.clone();
            let sqn_he = sqn_he.unwrap_or(Sqn::ZERO);
            tx.insert_subscribers(&[NewSubscriber { row, sqn_he, locations: Locations::new() }])
                .await?;
            let warnings = warn_if_shared(&mut tx, msisdn.as_ref()).await?;
            tx.commit("subscriber.create", Some(imsi), detail).await.map(|()| warnings)
        });
        Ok(Changed { warnings: creating.await?, subscriber: self.subscriber(imsi).await? })
    }

    /// Changes keys and details. It never sets the counter back.
    pub async fn update_subscriber(
        self,
        imsi: Imsi,
        keys: Option<Keys>,
        edit: &Edit,
    ) -> Result<Changed> {
        check_edit(edit)?;
        let action = match edit.barred {
            Some(true) => "subscriber.bar",
            Some(false) => "subscriber.unbar",
            None => "subscriber.update",
        };
        self.change_one(imsi, action, |stored, tables, tx, encryption_key| {
            if let Some(name) = &edit.profile {
                tables.apply_advances(stored, tx)?;
                stored.row.profile = tables.profile_named(name)?.id;
            }
            if let Some(name) = &edit.plan {
                stored.row.plan = tables.plan_named(name)?.id;
            }
            let row = &mut stored.row;
            let profile = &tables.profile(row.profile)?.profile;
            let has_keys = keys.is_some();
            if let Some(keys) = keys {
                let credentials =
                    self.provisioning.admission.credentials(keys, row.algorithm, profile)?;
                row.algorithm = credentials.algorithm();
                row.ciphertext = encryption_key.encrypt(imsi, &credentials)?;
            }
            profile.admits(row.algorithm).map_err(|why| why.of("profile"))?;
            edit.apply(&mut row.details);
            let detail = describe(edit, has_keys.then_some(row.algorithm));
            announce_edit(stored, tx);
            Ok(detail)
        })
        .await
    }

    /// Sets the counter by an administrator's explicit order. Setting it back issues SQNs again.
    pub fn set_sqn(self, imsi: Imsi, sqn_he: Sqn) -> BoxFuture<'a, Result<Changed>> {
        Box::pin(self.change_one(imsi, "subscriber.set-sqn", move |stored, tables, tx, _| {
            let detail = format!("sqn_he={sqn_he} (was {})", stored.counter.value().sqn_he);
            tx.set_counter(
                &mut stored.counter,
                CounterValue { sqn_he, epoch: tables.advances.epoch() },
            );
            Ok(detail)
        }))
    }

    pub fn unflag(self, imsi: Imsi) -> BoxFuture<'a, Result<Changed>> {
        Box::pin(self.change_one(imsi, "subscriber.unflag", |stored, _, _, _| {
            stored.row.details.flag_time = None;
            Ok(String::new())
        }))
    }

    /// Deletes all of these subscribers or none. Their counters are kept, so that adding an IMSI
    /// again repeats no SQN.
    pub fn delete_subscribers(
        self,
        imsis: &'a [Imsi],
        cancels_locations: bool,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.change(move |mut tx| async move {
            let mut deleted = tx.subscribers(imsis).await?;
            for imsi in imsis {
                cancel_locations(
                    find_subscriber(&mut deleted, *imsi)?,
                    |_| cancels_locations,
                    &mut tx,
                );
            }
            tx.delete_subscribers(&deleted).await?;
            let (imsi, detail) = match &deleted[..] {
                [] => return Err(Invalid::new("expected at least one").of("imsis").into()),
                [only] => (Some(only.row.imsi), String::new()),
                [first, .., last] => (
                    None,
                    format!(
                        "{} subscribers from {} to {}",
                        deleted.len(),
                        first.row.imsi,
                        last.row.imsi
                    ),
                ),
            };
            tx.commit("subscriber.delete", imsi, detail).await
        }))
    }

    /// Edits one subscriber, and commits with an audit record of `action`, whose detail `edit`
    /// returns.
    async fn change_one(
        self,
        imsi: Imsi,
        action: &str,
        edit: impl FnOnce(&mut StoredSubscriber, &Tables, &mut Tx, EncryptionKey) -> Result<String>,
    ) -> Result<Changed> {
        self.change(|mut tx| async move {
            let tables = Tables::read(&mut tx).await?;
            let mut stored = read_subscriber(&mut tx, imsi).await?;
            let encryption_key = tx.encryption_key(self.vault()).await?;
            let detail = edit(&mut stored, &tables, &mut tx, encryption_key)?;
            tx.update_subscribers(slice::from_ref(&stored)).await?;
            let old_msisdn = stored.row_as_read().details.msisdn.as_ref();
            let new_msisdn =
                stored.row.details.msisdn.as_ref().filter(|new| Some(*new) != old_msisdn);
            let warnings = warn_if_shared(&mut tx, new_msisdn).await?;
            tx.commit(action, Some(imsi), detail).await?;
            Ok(Changed { subscriber: tables.subscriber(&stored)?, warnings })
        })
        .await
    }
}

pub(super) async fn read_subscriber(tx: &mut Tx, imsi: Imsi) -> Result<StoredSubscriber> {
    tx.subscriber(imsi).await?.ok_or(Error::UnknownSubscriber(imsi))
}

async fn warn_if_shared(tx: &mut Tx, msisdn: Option<&Msisdn>) -> Result<Vec<String>> {
    let warning = |msisdn| {
        format!("another subscriber has the MSISDN {msisdn}, so a look-up by it will fail")
    };
    let warnings: Vec<_> =
        tx.shared_msisdns(msisdn.as_slice()).await?.into_iter().map(warning).collect();
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(warnings)
}

pub(super) fn check_edit(edit: &Edit) -> Result<()> {
    for apn in edit.apns.iter().flatten() {
        check_is_no_key("apns", apn.as_str())?;
    }
    for address in edit.addresses.iter().flatten() {
        check_is_no_key("fixed_addresses", address.apn.as_str())?;
    }
    edit.name.iter().flatten().try_for_each(|name| check_is_no_key("name", name.as_str()))
}

/// The detail of the audit record, which is one line.
fn describe(edit: &Edit, keys: Option<Algorithm>) -> String {
    fn one(value: &Option<impl ToString>) -> Option<String> {
        value.as_ref().map(ToString::to_string)
    }
    fn many<'a, T: ToString + 'a>(values: impl IntoIterator<Item = &'a T>) -> String {
        values.into_iter().map(T::to_string).collect::<Vec<_>>().join(",")
    }
    let fields = [
        ("keys", one(&keys)),
        ("profile", one(&edit.profile)),
        ("plan", one(&edit.plan)),
        ("amf", one(&edit.amf)),
        ("barred", one(&edit.barred)),
        ("cs_allowed", one(&edit.cs_allowed)),
        ("ps_allowed", one(&edit.ps_allowed)),
        ("msisdn", edit.msisdn.as_ref().map(many)),
        ("iccid", edit.iccid.as_ref().map(many)),
        ("apns", edit.apns.as_ref().map(many)),
        ("fixed_addresses", edit.addresses.as_ref().map(many)),
        ("name", edit.name.as_ref().map(|name| format!("{:?}", many(name)))),
    ];
    let given = fields.into_iter().filter_map(|(field, value)| Some(format!("{field}={}", value?)));
    given.collect::<Vec<_>>().join(" ")
}
