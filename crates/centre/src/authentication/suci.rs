//! The subscription identifier de-concealing function, or SIDF (TS 33.501 6.12).

use std::{sync::Arc, thread::available_parallelism};

use aucd_aka::{Imsi, Invalid, suci::SupiOrSuci};
use tokio::sync::Semaphore;

use crate::{catalogue::CatalogueCache, monitoring::FailureLog};

pub(super) struct Sidf {
    catalogue: Arc<CatalogueCache>,
    /// Allows one key agreement at a time for each core.
    cores: Arc<Semaphore>,
    failures: FailureLog,
}

impl Sidf {
    pub(super) fn new(catalogue: Arc<CatalogueCache>) -> Self {
        let cores = Arc::new(Semaphore::new(available_parallelism().map_or(1, usize::from)));
        Self { catalogue, cores, failures: FailureLog::new("sucis") }
    }

    /// A key agreement takes as long as many vectors, so it runs off the threads that serve
    /// requests.
    pub(super) async fn deconceal(&self, identity: SupiOrSuci) -> Result<Imsi, Invalid> {
        let suci = match identity {
            SupiOrSuci::Clear(imsi) => return Ok(imsi),
            SupiOrSuci::Concealed(suci) => suci,
        };
        let catalogue = self.catalogue.get();
        let core = self.cores.clone().acquire_owned().await;
        let deconcealing = tokio::task::spawn_blocking(move || {
            let _core = core;
            let unknown = || Invalid::new(format!("there is no home network key {}", suci.key_id));
            catalogue.home_keys.get(&suci.key_id).ok_or_else(unknown)?.reveal(&suci)
        });
        let outcome = deconcealing
            .await
            .unwrap_or_else(|_| Err(Invalid::new("it could not be de-concealed")));
        // A failure has no IMSI, so it goes to the log and not to the list of refusals.
        outcome.inspect_err(|why| self.failures.record(1, &why.clone().of("SUCI").into()))
    }
}
