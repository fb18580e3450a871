use aucd_aka::{MilenageConstants, Parameters, Profile};
use aucd_model::ProfileName;

use crate::{
    Notice, Result, Tx,
    sql::overwriting,
    sql::{Row, Value, out_of_range, params},
};

const COLUMNS: &str = "name, ind_bits, delta, ind_policy, res_length, conceal_sqn, \
    auts_concealment, gsm_derivation, milenage_r, milenage_c, tuak_iterations, \
    temporary_key_uses, temporary_key_seconds";

/// An id is never used again after its profile is deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProfileId(pub i64);

#[derive(Clone, Debug)]
pub struct NamedProfile {
    pub id: ProfileId,
    pub name: ProfileName,
    pub profile: Profile,
}

impl Tx {
    /// All profiles, in order of name.
    pub async fn profiles(&mut self) -> Result<Vec<NamedProfile>> {
        let rows = self.read(&format!("SELECT id, {COLUMNS} FROM profiles"), params![]).await?;
        let mut profiles = rows.iter().map(named_profile).collect::<Result<Vec<_>>>()?;
        profiles.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(profiles)
    }

    /// Replaces the parameters of a profile that has this name already.
    pub async fn save_profile(&mut self, name: &ProfileName, profile: &Profile) -> Result<()> {
        self.announce(Notice::Catalogue);
        let tail = overwriting("name", COLUMNS);
        self.insert_rows("profiles", COLUMNS, &tail, values(name, profile)).await
    }

    pub async fn delete_profile(&mut self, id: ProfileId) -> Result<()> {
        self.announce(Notice::Catalogue);
        self.write("DELETE FROM census WHERE profile = $1", params![id.0]).await?;
        self.write("DELETE FROM profiles WHERE id = $1", params![id.0]).await.map(drop)
    }
}

/// A profile's values, in the order of [`COLUMNS`].
fn values(name: &ProfileName, profile: &Profile) -> Vec<Value> {
    params![
        name.as_str(),
        profile.ind_bits,
        profile.delta as i64,
        profile.ind_policy.name(),
        profile.res_length,
        profile.conceal_sqn,
        profile.auts_concealment.name(),
        profile.gsm_derivation.name(),
        &profile.milenage.r[..],
        profile.milenage.c.map(u128::to_be_bytes).as_flattened(),
        profile.tuak_iterations,
        i64::from(profile.temporary_key_uses),
        i64::from(profile.temporary_key_seconds),
    ]
}

fn named_profile(row: &Row) -> Result<NamedProfile> {
    let r = row.get::<&[u8]>("milenage_r")?.try_into().map_err(|_| out_of_range("milenage_r"))?;
    let c = <[_; 5]>::try_from(row.get::<&[u8]>("milenage_c")?.as_chunks().0);
    let c = c.map_err(|_| out_of_range("milenage_c"))?.map(u128::from_be_bytes);
    let res_length = row.get::<Option<i64>>("res_length")?.map(|_| row.number("res_length"));
    let parameters = Parameters {
        ind_bits: row.number("ind_bits")?,
        delta: row.number("delta")?,
        ind_policy: row.named("ind_policy")?,
        res_length: res_length.transpose()?,
        conceal_sqn: row.get("conceal_sqn")?,
        auts_concealment: row.named("auts_concealment")?,
        gsm_derivation: row.named("gsm_derivation")?,
        milenage: MilenageConstants { r, c },
        tuak_iterations: row.number("tuak_iterations")?,
        temporary_key_uses: row.number("temporary_key_uses")?,
        temporary_key_seconds: row.number("temporary_key_seconds")?,
    };
    Ok(NamedProfile {
        id: ProfileId(row.get("id")?),
        name: row.parsed("name")?,
        profile: parameters.try_into()?,
    })
}
