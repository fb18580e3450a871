//! A new data key, while every replica serves.
//!
//! One transaction adds the key, and from then on only that seals. Short steps then seal each
//! subscriber again, and the last removes the old key. Between any two, every key opens.

use aucd_model::{Error, Result, SubscriberFilter};
use aucd_store::{REPLICA_SILENCE, SealingKey, SubscriberRow};

use super::Administering;

const SUBSCRIBERS_PER_STEP: u32 = 512;

#[derive(Clone, Copy, Debug)]
pub struct Resealing {
    /// Subscribers that are under the new key.
    pub done: u64,
    /// As of the start.
    pub total: u64,
}

impl Administering<'_> {
    /// If an earlier one was cut short, this finishes it.
    pub async fn reseal(self, mut progress: impl FnMut(Resealing)) -> Result<Resealing> {
        if self.has_outdated_replicas().await? {
            // They may have only just been restarted.
            tokio::time::sleep(REPLICA_SILENCE).await;
        }
        self.begin_reseal().await?;
        let (new_key, total) = self
            .change(|mut tx| async move {
                Ok((tx.sealing_key(self.vault()).await?, tx.count_subscribers().await?))
            })
            .await?;
        let mut resealing = Resealing { done: 0, total };
        let mut filter = SubscriberFilter::default();
        while let count @ 1.. = self.reseal_next(&mut filter).await? {
            resealing.done += count;
            progress(resealing);
        }
        while self.delete_staged_keys().await? {}
        self.end_reseal(&new_key, resealing.done).await?;
        self.centre.store.wipe_free_space().await?;
        Ok(resealing)
    }

    async fn has_outdated_replicas(self) -> Result<bool> {
        self.look(|mut tx| async move { Ok(tx.count_outdated_replicas().await? > 0) }).await
    }

    async fn begin_reseal(self) -> Result<()> {
        let refuse = |reason: &str| Err(Error::Precondition(reason.into()));
        self.change(|mut tx| async move {
            if tx.is_resealing().await? {
                return Ok(());
            }
            // Its rows are sealed under the present key, and are not yet where the steps look.
            if !tx.pending_imports().await?.is_empty() {
                return refuse("an import is running: reseal when it has ended");
            }
            if tx.count_outdated_replicas().await? > 0 {
                return refuse(
                    "a replica was started with a master key that is now retired, and could not \
                     open the new data key: restart it with the new one",
                );
            }
            tx.insert_data_key(self.vault()).await?;
            tx.commit("data_key.add", None, String::new()).await
        })
        .await
    }

    /// Returns how many subscribers it has passed.
    async fn reseal_next(self, filter: &mut SubscriberFilter) -> Result<u64> {
        self.change(|mut tx| async move {
            let key = tx.sealing_key(self.vault()).await?;
            let mut page = tx.list_subscribers(filter, SUBSCRIBERS_PER_STEP).await?;
            for stored in page.iter_mut().filter(|stored| !key.has_sealed(&stored.row.sealed)) {
                let SubscriberRow { imsi, algorithm, sealed, .. } = &mut stored.row;
                let resealed = self.vault().with_keys(*imsi, *algorithm, sealed, |keys| key.seal(*imsi, keys));
                *sealed = resealed.map_err(|_| {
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

    async fn end_reseal(self, new_key: &SealingKey, subscribers: u64) -> Result<()> {
        self.change(|mut tx| async move {
            tx.reseal_home_keys(self.vault()).await?;
            tx.delete_data_keys_before(new_key).await?;
            tx.commit("data_key.retire", None, format!("subscribers={subscribers}")).await
        })
        .await
    }
}
