//! Verifying a whole store: its file, its counters and locations, and that every key decrypts.

use aucd_aka::Imsi;
use aucd_model::SubscriberFilter;

use crate::{DatabaseUrl, Error, MasterKey, OpenMode, Result, Store, SubscriberRow, sqlite};

const SUBSCRIBERS_PER_PAGE: u32 = 1024;
const MAX_IMSIS_NAMED: usize = 10;

/// Returns the number of subscribers. The store may be serving, and is not changed.
pub async fn check(url: &DatabaseUrl, master: &MasterKey) -> Result<u64> {
    let is_older = match url {
        DatabaseUrl::Sqlite(path) => {
            sqlite::check_file(path).await.map_err(|error| error.while_opening(url))?
        }
        DatabaseUrl::Postgres(options) => {
            crate::postgres::is_outdated(options).await.map_err(|error| error.while_opening(url))?
        }
    };
    match url {
        _ if !is_older => check_contents(url, master).await,
        DatabaseUrl::Sqlite(_) => {
            // Opening an older format migrates it, so that is done to a copy.
            let folder = tempfile::tempdir()?;
            let copy = folder.path().join("copy.db");
            sqlite::backup(url, &copy).await?;
            check_contents(&DatabaseUrl::Sqlite(copy), master).await
        }
        DatabaseUrl::Postgres(_) => Err(Error::Refused(format!(
            "{url} is of an older format: upgrade the daemon before you check it"
        ))),
    }
}

async fn check_contents(url: &DatabaseUrl, master: &MasterKey) -> Result<u64> {
    let store = Store::open(url, master, OpenMode::Shared).await?;
    let mut tx = store.snapshot().await?;
    tx.refresh_vault(store.vault()).await?;
    tx.home_keys(store.vault()).await?;
    tx.profiles().await?;
    tx.plans().await?;
    tx.advances().await?;

    let mut filter = SubscriberFilter::default();
    let mut subscribers = 0;
    let mut undecryptable = Vec::new();
    loop {
        let page = tx.list_subscribers(&filter, SUBSCRIBERS_PER_PAGE).await?;
        let Some(last) = page.last() else { break };
        filter.after = Some(last.row.imsi);
        subscribers += page.len() as u64;
        for SubscriberRow { imsi, algorithm, ciphertext, .. } in page.iter().map(|it| &it.row) {
            if store.vault().with_keys(*imsi, *algorithm, ciphertext, |_| ()).is_err() {
                undecryptable.push(*imsi);
            }
        }
    }
    if !undecryptable.is_empty() {
        let named: Vec<_> =
            undecryptable.iter().take(MAX_IMSIS_NAMED).map(Imsi::to_string).collect();
        return Err(Error::Damaged(format!(
            "the keys of {} of {subscribers} subscribers cannot be decrypted, starting with {}",
            undecryptable.len(),
            named.join(", ")
        )));
    }
    let recorded = tx.count_subscribers().await?;
    if recorded != subscribers {
        return Err(Error::Damaged(format!(
            "it should have {recorded} subscribers, but has {subscribers}"
        )));
    }
    Ok(subscribers)
}
