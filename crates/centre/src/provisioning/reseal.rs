//! A new data key, while every replica serves.
//!
//! One transaction adds the key, and from then on only that seals. Short steps then seal each
//! subscriber again, and the last removes the old key. Between any two, every key opens.

use std::time::Duration;

use aucd_model::{Error, Result, SubscriberFilter};
use aucd_store::{EncryptionKey, REPLICA_SILENCE, SubscriberRow};
use tokio::time::{Instant, sleep};

use super::Administering;
use crate::{commit_audited, within};

const SUBSCRIBERS_PER_STEP: u32 = 512;
const TOKEN_PATIENCE: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug)]
pub struct Resealing {
    /// Subscribers that are under the new key.
    pub done: u64,
    /// As of the start.
    pub total: u64,
}

impl Administering<'_> {
    /// One that was cut short is finished first. That is not enough, since its key may be in a
    /// backup by now.
    pub async fn reseal(self, mut progress: impl FnMut(Resealing)) -> Result<Resealing> {
        if self.look(|mut tx| async move { Ok(tx.is_resealing().await?) }).await? {
            self.move_to_newest_key(&mut progress).await?;
        }
        self.add_data_key().await?;
        let resealing = self.move_to_newest_key(&mut progress).await?;
        self.centre.store.wipe_free_space().await?;
        Ok(resealing)
    }

    async fn add_data_key(self) -> Result<()> {
        self.await_replicas(
            "a replica was started with a master key that is now retired, and could not open a \
             new data key: restart it with the new one",
        )
        .await?;
        let adding = async {
            let mut tx = self.centre.store.add_data_key().await?;
            // Its rows are sealed under the present key, and are not yet where the steps look.
            if !tx.pending_imports().await?.is_empty() {
                return Err(Error::Precondition(
                    "an import is running: reseal when it has ended".into(),
                ));
            }
            commit_audited(tx, self.caller(), "data_key.add", None, String::new()).await
        };
        within(TOKEN_PATIENCE, adding).await
    }

    /// Waits until every running replica has the newest data key.
    async fn await_replicas(self, otherwise: &str) -> Result<()> {
        // Longer than it takes for one that has stopped to count as stopped.
        let end = Instant::now() + REPLICA_SILENCE * 2;
        while self.look(|mut tx| async move { Ok(tx.count_outdated_replicas().await? > 0) }).await?
        {
            if Instant::now() > end {
                return Err(Error::Precondition(otherwise.into()));
            }
            sleep(PAUSE).await;
        }
        Ok(())
    }

    async fn move_to_newest_key(self, progress: &mut impl FnMut(Resealing)) -> Result<Resealing> {
        let (new_key, total) = self
            .change(|mut tx| async move {
                Ok((tx.encryption_key(self.vault()).await?, tx.count_subscribers().await?))
            })
            .await?;
        self.await_replicas(
            "a replica has not opened the new data key, and its log says why: mend that or \
             restart it, and run this again",
        )
        .await?;
        let mut resealing = Resealing { done: 0, total };
        let mut filter = SubscriberFilter::default();
        while let count @ 1.. = self.reseal_next(&mut filter).await? {
            resealing.done += count;
            progress(resealing);
        }
        while self.delete_staged_keys().await? {}
        self.end_reseal(&new_key, resealing.done).await?;
        Ok(resealing)
    }

    /// Returns how many subscribers it has passed.
    async fn reseal_next(self, filter: &mut SubscriberFilter) -> Result<u64> {
        self.change(|mut tx| async move {
            let key = tx.encryption_key(self.vault()).await?;
            let mut page = tx.list_subscribers(filter, SUBSCRIBERS_PER_STEP).await?;
            for stored in page.iter_mut().filter(|stored| !key.has_encrypted(&stored.row.ciphertext)) {
                let SubscriberRow { imsi, algorithm, ciphertext, .. } = &mut stored.row;
                let resealed = self.vault().with_keys(*imsi, *algorithm, ciphertext, |keys| key.encrypt(*imsi, keys));
                *ciphertext = resealed.map_err(|_| {
                    Error::Precondition(format!(
                        "the sealed keys of {imsi} do not open: give it its keys again, or delete it, and run this again"
                    ))
                })??;
            }
            tx.update_subscribers(&page).await?;
            tx.commit_unaudited().await?;
            filter.after = page.last().map(|last| last.row.imsi);
            Ok(page.len() as u64)
        })
        .await
    }

    /// Those of imports that were thrown away. False when none was left.
    async fn delete_staged_keys(self) -> Result<bool> {
        self.change(|mut tx| async move {
            let has_deleted = tx.delete_orphan_chunks().await?;
            tx.commit_unaudited().await.map(|()| has_deleted)
        })
        .await
    }

    async fn end_reseal(self, new_key: &EncryptionKey, subscribers: u64) -> Result<()> {
        self.change(|mut tx| async move {
            tx.reencrypt_home_keys(self.vault()).await?;
            tx.delete_data_keys_before(new_key).await?;
            tx.commit("data_key.retire", None, format!("subscribers={subscribers}")).await
        })
        .await
    }
}
