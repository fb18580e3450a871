use std::collections::BTreeMap;

use aucd_aka::{Named, suci::HomeNetworkKey};

use crate::{
    Error, Notice, Result, Tx, Vault,
    sql::{Row, params},
};

impl Tx {
    /// The home network keys, by key id. This also refreshes the vault.
    pub async fn home_keys(&mut self, vault: &Vault) -> Result<BTreeMap<u8, HomeNetworkKey>> {
        let key = |row: &Row| {
            let id = row.number("id")?;
            Ok((id, vault.decrypt_home_key(id, row.named("scheme")?, row.get("sealed")?)?))
        };
        let sql = "SELECT id, scheme, sealed FROM home_network_keys";
        let rows = self.read(sql, params![]).await?;
        // A new data key that cannot be unwrapped matters only once something is encrypted under
        // it.
        let Err(error) = vault.load(&self.wrappings().await?).await else {
            return rows.iter().map(key).collect();
        };
        tracing::warn!(%error, "cannot open the new data key");
        rows.iter().map(key).collect::<Result<_>>().map_err(|_| Error::unavailable(error.cause()))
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

    /// Encrypts all home network keys under the newest data key.
    pub async fn reencrypt_home_keys(&mut self, vault: &Vault) -> Result<()> {
        let encryption_key = self.encryption_key(vault).await?;
        for (id, key) in self.home_keys(vault).await? {
            let sql = "UPDATE home_network_keys SET sealed = $2 WHERE id = $1";
            self.write(sql, params![id, encryption_key.encrypt_home_key(id, &key)?.as_bytes()])
                .await?;
        }
        Ok(())
    }

    /// Returns false if there was no such key.
    pub async fn delete_home_key(&mut self, id: u8) -> Result<bool> {
        self.announce(Notice::Catalogue);
        let sql = "DELETE FROM home_network_keys WHERE id = $1 RETURNING id";
        Ok(!self.write(sql, params![id]).await?.is_empty())
    }
}
