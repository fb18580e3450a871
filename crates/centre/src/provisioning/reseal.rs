//! `aucd keys reseal`: rotating the data key while every replica serves.
//!
//! One transaction adds the new key, and from then on only that key encrypts. Short steps then
//! re-encrypt each subscriber, and the last step removes the old key. Between any two steps, every
//! subscriber's keys can be decrypted.

use std::time::Duration;

use aucd_model::{Error, Result, SubscriberFilter};
use aucd_store::{EncryptionKey, REPLICA_SILENCE, SubscriberRow, Vault};
use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};

use super::Administering;
use crate::{deadline::within, monitoring::commit_audited};

const SUBSCRIBERS_PER_STEP: u32 = 512;
/// How long adding a data key may take. The master key may be in a slow hardware token.
const ADD_KEY_TIMEOUT: Duration = Duration::from_secs(60);
const REPLICA_POLL_INTERVAL: Duration = Duration::from_millis(100);

/// The progress of a rotation.
#[derive(Clone, Copy, Debug)]
pub struct Resealing {
    /// How many subscribers are encrypted under the new key.
    pub done: u64,
    /// How many subscribers there were at the start.
    pub total: u64,
}

impl<'a> Administering<'a> {
    /// Rotates the data key. A rotation that was cut short is finished first, and a new one still
    /// follows, since the key of the unfinished one may be in a backup by now.
    pub fn reseal(
        self,
        progress: &'a (dyn Fn(Resealing) + Sync),
    ) -> BoxFuture<'a, Result<Resealing>> {
        Box::pin(async move {
            if self.read(|mut tx| async move { Ok(tx.is_resealing().await?) }).await? {
                self.reencrypt_all(progress).await?;
            }
            self.add_data_key().await?;
            let resealing = self.reencrypt_all(progress).await?;
            self.provisioning.store.wipe_free_space().await?;
            Ok(resealing)
        })
    }

    async fn add_data_key(self) -> Result<()> {
        self.await_replicas(
            "a replica was started with a master key that is now retired, and could not decrypt a \
             new data key: restart it with the new one",
        )
        .await?;
        let adding = async {
            let mut tx = self.provisioning.store.add_data_key().await?;
            // An import's staged rows are encrypted under the present key, and the steps miss them.
            if !tx.pending_imports().await?.is_empty() {
                return Err(Error::Precondition(
                    "an import is running: reseal when it has ended".into(),
                ));
            }
            commit_audited(tx, self.caller(), "data_key.add", None, String::new()).await
        };
        within(ADD_KEY_TIMEOUT, adding).await
    }

    /// Waits until every running replica has the newest data key, or fails with `failure`.
    async fn await_replicas(self, failure: &str) -> Result<()> {
        // The wait is longer than it takes for a replica that has stopped to count as stopped.
        let end = Instant::now() + REPLICA_SILENCE * 2;
        while self.read(|mut tx| async move { Ok(tx.count_outdated_replicas().await? > 0) }).await?
        {
            if Instant::now() > end {
                return Err(Error::Precondition(failure.into()));
            }
            sleep(REPLICA_POLL_INTERVAL).await;
        }
        Ok(())
    }

    async fn reencrypt_all(self, progress: &(dyn Fn(Resealing) + Sync)) -> Result<Resealing> {
        let (new_key, total) = self
            .change(|mut tx| async move {
                Ok((tx.encryption_key(self.vault()).await?, tx.count_subscribers().await?))
            })
            .await?;
        self.await_replicas(
            "a replica has not decrypted the new data key, and its log says why: fix that or \
             restart it, and run this again",
        )
        .await?;
        let mut resealing = Resealing { done: 0, total };
        let mut filter = SubscriberFilter::default();
        while let count @ 1.. = self.reencrypt_page(&mut filter).await? {
            resealing.done += count;
            progress(resealing);
        }
        while self.delete_staged_keys().await? {}
        self.retire_old_keys(&new_key, resealing.done).await?;
        Ok(resealing)
    }

    /// Re-encrypts the page of subscribers after `filter.after`, and returns the size of that page.
    async fn reencrypt_page(self, filter: &mut SubscriberFilter) -> Result<u64> {
        self.change(|mut tx| async move {
            let key = tx.encryption_key(self.vault()).await?;
            let mut page = tx.list_subscribers(filter, SUBSCRIBERS_PER_STEP).await?;
            for stored in &mut page {
                if !key.has_encrypted(&stored.row.ciphertext) {
                    reencrypt(&mut stored.row, self.vault(), &key)?;
                }
            }
            tx.update_subscribers(&page).await?;
            tx.commit_unaudited().await?;
            filter.after = page.last().map(|last| last.row.imsi);
            Ok(page.len() as u64)
        })
        .await
    }

    /// Deletes some of the rows, with their keys, that discarded imports have staged. Returns false
    /// if there were none.
    async fn delete_staged_keys(self) -> Result<bool> {
        self.change(|mut tx| async move {
            let has_deleted = tx.delete_orphan_chunks().await?;
            tx.commit_unaudited().await.map(|()| has_deleted)
        })
        .await
    }

    async fn retire_old_keys(self, new_key: &EncryptionKey, subscribers: u64) -> Result<()> {
        self.change(|mut tx| async move {
            tx.reencrypt_home_keys(self.vault()).await?;
            tx.delete_data_keys_before(new_key).await?;
            tx.commit("data_key.retire", None, format!("subscribers={subscribers}")).await
        })
        .await
    }
}

fn reencrypt(row: &mut SubscriberRow, vault: &Vault, new_key: &EncryptionKey) -> Result<()> {
    let imsi = row.imsi;
    let reencrypted =
        vault.with_keys(imsi, row.algorithm, &row.ciphertext, |keys| new_key.encrypt(imsi, keys));
    row.ciphertext = reencrypted.map_err(|_| {
        Error::Precondition(format!(
            "the keys of {imsi} cannot be decrypted: give it its keys again, or delete it, and run \
             this again"
        ))
    })??;
    Ok(())
}
