use aucd_model::{Plan, PlanName, PlanSettings};

use crate::{
    Error, Notice, Result, Tx,
    sql::overwriting,
    sql::{Row, params},
};

/// An id is never used again after its plan is deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PlanId(pub i64);

#[derive(Clone, Debug)]
pub struct NamedPlan {
    pub id: PlanId,
    pub name: PlanName,
    pub plan: Plan,
    pub subscribers: u64,
}

impl Tx {
    /// All plans, in order of name.
    pub async fn plans(&mut self) -> Result<Vec<NamedPlan>> {
        let rows =
            self.read("SELECT id, name, settings, subscribers FROM plans", params![]).await?;
        let mut plans = rows.iter().map(named_plan).collect::<Result<Vec<_>>>()?;
        plans.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(plans)
    }

    /// Replaces the settings of a plan that has this name already.
    pub async fn save_plan(&mut self, name: &PlanName, plan: &Plan) -> Result<()> {
        self.announce(Notice::Catalogue);
        let is_changed = |old: &NamedPlan| old.name == *name && old.plan != *plan;
        if self.plans().await?.iter().any(is_changed) {
            self.announce(Notice::PlanChanged(name.clone()));
        }
        let settings = serde_json::to_string::<PlanSettings>(plan).map_err(malformed)?;
        let values = params![name.as_str(), settings, 0_i64];
        let tail = overwriting("name", "settings");
        self.insert_rows("plans", "name, settings, subscribers", &tail, values).await
    }

    pub async fn delete_plan(&mut self, id: PlanId) -> Result<()> {
        self.announce(Notice::Catalogue);
        self.write("DELETE FROM plans WHERE id = $1", params![id.0]).await.map(drop)
    }
}

fn named_plan(row: &Row) -> Result<NamedPlan> {
    let settings: PlanSettings = serde_json::from_str(row.get("settings")?).map_err(malformed)?;
    Ok(NamedPlan {
        id: PlanId(row.get("id")?),
        name: row.parsed("name")?,
        plan: settings.try_into()?,
        subscribers: row.number("subscribers")?,
    })
}

fn malformed(why: serde_json::Error) -> Error {
    Error::Damaged(format!("a plan is malformed: {why}"))
}
