//! The SIDF (TS 33.501 6.12).

use aucd_access::Serving;
use aucd_aka::{Imsi, Invalid, suci::SupiOrSuci};

use crate::Centre;

impl Centre {
    /// It touches no counter. A key agreement takes as long as many
    /// vectors, so it is done off the threads that serve requests.
    pub async fn deconceal(&self, _: &Serving, identity: SupiOrSuci) -> Result<Imsi, Invalid> {
        let suci = match identity {
            SupiOrSuci::Clear(imsi) => return Ok(imsi),
            SupiOrSuci::Concealed(suci) => suci,
        };
        let catalogue = self.catalogue.get();
        let turn = self.revealing.clone().acquire_owned().await;
        let revealing = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let unknown = || Invalid::new(format!("there is no home network key {}", suci.key_id));
            catalogue.home_keys.get(&suci.key_id).ok_or_else(unknown)?.reveal(&suci)
        });
        let revealed =
            revealing.await.unwrap_or_else(|_| Err(Invalid::new("it could not be opened")));
        // With no IMSI, it cannot be listed among the refusals.
        revealed.inspect_err(|why| self.unopened_sucis.note(1, &why.clone().of("SUCI").into()))
    }
}
