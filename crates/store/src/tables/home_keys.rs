use std::collections::BTreeMap;

use aucd_aka::{Named, suci::HomeNetworkKey};

use crate::{
    Error, Notice, Result, Tx, Vault,
    sql::{Row, params},
};

impl Tx {
    /// By key id. It refreshes the vault.
    pub async fn home_keys(&mut self, vault: &Vault) -> Result<BTreeMap<u8, HomeNetworkKey>> {
        let key = |row: &Row| {
            let id = row.number("id")?;
            Ok((id, vault.open_home_key(id, row.named("scheme")?, row.get("sealed")?)?))
        };
        let sql = "SELECT id, scheme, sealed FROM home_network_keys";
        let rows = self.read(sql, params![]).await?;
        // A new data key that cannot be opened matters only once something is sealed under it.
        let Err(error) = vault.take_in(&self.wrappings().await?).await else {
            return rows.iter().map(key).collect();
        };
        tracing::warn!(%error, "cannot open the new data key");
        rows.iter()
            .map(key)
            .collect::<Result<_>>()
            .map_err(|_| Error::Unavailable(error.cause().into()))
    }

    pub async fn insert_home_key(
        &mut self,
        vault: &Vault,
        id: u8,
        key: &HomeNetworkKey,
    ) -> Result<()> {
        self.announce(Notice::Catalogue);
        let ciphertext = self.encryption_key(vault).await?.encrypt_home_key(id, key)?;
        let values = params![id, key.scheme().name(), ciphertext.as_bytes()];
        self.insert_rows("home_network_keys", "id, scheme, sealed", "", values).await
    }

    /// Seals them all under the newest data key.
    pub async fn reencrypt_home_keys(&mut self, vault: &Vault) -> Result<()> {
        let encryption_key = self.encryption_key(vault).await?;
        for (id, key) in self.home_keys(vault).await? {
            let sql = "UPDATE home_network_keys SET sealed = $2 WHERE id = $1";
            self.write(sql, params![id, encryption_key.encrypt_home_key(id, &key)?.as_bytes()])
                .await?;
        }
        Ok(())
    }

    /// False if there was none.
    pub async fn delete_home_key(&mut self, id: u8) -> Result<bool> {
        self.announce(Notice::Catalogue);
        let sql = "DELETE FROM home_network_keys WHERE id = $1 RETURNING id";
        Ok(!self.write(sql, params![id]).await?.is_empty())
    }
}
