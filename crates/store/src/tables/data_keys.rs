//! The data key, wrapped under each master key that may open the store.
//!
//! A rotation adds a wrapping and later removes the others. Each is one transaction, and the data
//! key stays the same, so running daemons notice nothing.

use aucd_aka::Secret;
use aucd_model::Time;

use crate::{Error, MasterKey, Result, Tx, Vault, sql::params};

impl Tx {
    /// Lets `master` open the store too. False if it could already.
    pub async fn add_master_key(&mut self, vault: &Vault, master: &dyn MasterKey) -> Result<bool> {
        let wrapped = master.wrap(&vault.data_key)?;
        if self.unwrap_data_key(master).await?.is_some() {
            return Ok(false);
        }
        self.insert_rows("data_keys", "time, wrapped", "", params![Time::now(), wrapped]).await?;
        Ok(true)
    }

    /// Lets no key but `master` open the store, and says how many others could.
    pub async fn retire_other_master_keys(&mut self, master: &dyn MasterKey) -> Result<usize> {
        let (id, _) = self.unwrap_data_key(master).await?.ok_or_else(|| wrong_key(master))?;
        if self.master_keys(master).await?.last().is_some_and(|(_, is_this)| !is_this) {
            return Err(Error::Refused(format!(
                "{master} is not the newest master key: retire with the new one as --master-key"
            )));
        }
        Ok(self
            .write("DELETE FROM data_keys WHERE id <> $1 RETURNING id", params![id])
            .await?
            .len())
    }

    /// Oldest first: when each master key was added, and whether it is `master`.
    pub async fn master_keys(&mut self, master: &dyn MasterKey) -> Result<Vec<(Time, bool)>> {
        let rows = self.read("SELECT time, wrapped FROM data_keys ORDER BY id", params![]).await?;
        rows.iter()
            .map(|row| Ok((Time(row.get("time")?), master.unwrap(row.get("wrapped")?)?.is_some())))
            .collect()
    }

    /// `None` for an empty store.
    pub(crate) async fn open_vault(&mut self, master: &dyn MasterKey) -> Result<Option<Vault>> {
        if let Some((_, data_key)) = self.unwrap_data_key(master).await? {
            return Ok(Some(Vault::new(data_key)));
        }
        let sql = "SELECT (SELECT count(*) FROM data_keys) + (SELECT count(*) FROM profiles) AS n";
        match Self::scalar(&self.read(sql, params![]).await?)? {
            0 => Ok(None),
            _ => Err(wrong_key(master)),
        }
    }

    pub(crate) async fn create_vault(&mut self, master: &dyn MasterKey) -> Result<Vault> {
        let vault = Vault::new(Secret::generate(&mut rand::rng()));
        self.add_master_key(&vault, master).await?;
        Ok(vault)
    }

    async fn unwrap_data_key(
        &mut self,
        master: &dyn MasterKey,
    ) -> Result<Option<(i64, Secret<32>)>> {
        for row in self.read("SELECT id, wrapped FROM data_keys", params![]).await? {
            if let Some(data_key) = master.unwrap(row.get("wrapped")?)? {
                return Ok(Some((row.get("id")?, data_key)));
            }
        }
        Ok(None)
    }
}

fn wrong_key(master: &dyn MasterKey) -> Error {
    Error::Refused(format!("wrong master key: {master} does not open this database"))
}
