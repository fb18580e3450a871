use std::collections::BTreeMap;

use aucd_aka::{Named, suci::HomeNetworkKey};

use crate::{
    Notice, Result, Tx, Vault,
    sql::{Row, params},
};

impl Tx {
    /// By key id.
    pub async fn home_keys(&mut self, vault: &Vault) -> Result<BTreeMap<u8, HomeNetworkKey>> {
        let key = |row: &Row| {
            let id = row.number("id")?;
            Ok((id, vault.open_home_key(id, row.named("scheme")?, row.get("sealed")?)?))
        };
        let sql = "SELECT id, scheme, sealed FROM home_network_keys";
        self.read(sql, params![]).await?.iter().map(key).collect()
    }

    pub async fn insert_home_key(
        &mut self,
        vault: &Vault,
        id: u8,
        key: &HomeNetworkKey,
    ) -> Result<()> {
        self.announce(Notice::Catalogue);
        let values = params![id, key.scheme().name(), vault.seal_home_key(id, key)?.as_bytes()];
        self.insert_rows("home_network_keys", "id, scheme, sealed", "", values).await
    }

    /// False if there was none.
    pub async fn delete_home_key(&mut self, id: u8) -> Result<bool> {
        self.announce(Notice::Catalogue);
        let sql = "DELETE FROM home_network_keys WHERE id = $1 RETURNING id";
        Ok(!self.write(sql, params![id]).await?.is_empty())
    }
}
