//! Provisioning of plans.

use aucd_aka::Invalid;
use aucd_model::{ApnSettings, Error, Plan, PlanInUse, PlanName, PlanSettings, Result, Slice};
use aucd_store::NamedPlan;
use futures_util::future::BoxFuture;

use super::{Administering, Reading, Tables, names::check_is_no_key};

pub(super) const MAX_PLANS: usize = 1000;

impl<'a> Reading<'a> {
    /// Lists the plans in order of name.
    pub fn plans(self) -> BoxFuture<'a, Result<Vec<PlanInUse>>> {
        Box::pin(async move {
            let plans = self.read(|mut tx| async move { Ok(tx.plans().await?) }).await?;
            let in_use =
                |NamedPlan { name, plan, subscribers, .. }| PlanInUse { name, plan, subscribers };
            Ok(plans.into_iter().map(in_use).collect())
        })
    }

    pub fn plan(self, name: &'a PlanName) -> BoxFuture<'a, Result<PlanInUse>> {
        Box::pin(async move {
            let found = self.plans().await?.into_iter().find(|plan| plan.name == *name);
            found.ok_or_else(|| Error::NotFound(format!("plan {name}")))
        })
    }
}

impl<'a> Administering<'a> {
    pub fn create_plan(self, name: &'a PlanName, plan: &'a Plan) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            check_plan(name, plan)?;
            self.change(|mut tx| async move {
                let plans = tx.plans().await?;
                if plans.iter().any(|named| named.name == *name) {
                    return Err(Error::AlreadyExists(format!("plan {name}")));
                }
                if plans.len() >= MAX_PLANS {
                    return Err(Error::Limit(format!("a store holds {MAX_PLANS} plans")));
                }
                tx.save_plan(name, plan).await?;
                tx.commit("plan.create", None, describe(name, plan)).await
            })
            .await
        })
    }

    pub fn update_plan(
        self,
        name: &'a PlanName,
        edit: &'a (dyn Fn(&mut PlanSettings) -> Result<(), Invalid> + Sync),
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.change(move |mut tx| async move {
            let old = Tables::read(&mut tx).await?.plan_named(name)?.clone();
            let mut settings = PlanSettings::clone(&old.plan);
            edit(&mut settings)?;
            let new = Plan::try_from(settings)?;
            check_plan(name, &new)?;
            tx.save_plan(name, &new).await?;
            tx.commit("plan.update", None, describe(name, &new)).await
        }))
    }

    pub fn delete_plan(self, name: &'a PlanName) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            if name.is_default() {
                return Err(Error::Precondition("the plan default always exists".into()));
            }
            self.change(|mut tx| async move {
                let old = Tables::read(&mut tx).await?.plan_named(name)?.clone();
                if old.subscribers > 0 {
                    return Err(Error::Precondition(format!("plan {name} still has subscribers")));
                }
                // The rows that an import has staged may name the plan.
                if !tx.pending_imports().await?.is_empty() {
                    return Err(Error::Precondition(
                        "no plan can be deleted while an import runs".into(),
                    ));
                }
                tx.delete_plan(old.id).await?;
                tx.commit("plan.delete", None, name.to_string()).await
            })
            .await
        })
    }
}

pub(super) fn check_plan(name: &PlanName, plan: &Plan) -> Result<()> {
    check_is_no_key("name", name.as_str())?;
    plan.apns.iter().try_for_each(|apn| check_is_no_key("apns", apn.name.as_str()))
}

/// The detail of the audit record.
fn describe(name: &PlanName, plan: &Plan) -> String {
    let slices: Vec<_> = plan.slices.iter().map(Slice::to_string).collect();
    let total = plan.total;
    let mut text = format!(
        "{name}: uplink={} downlink={} slices={} five_g_method={} ims_allowed={}",
        total.uplink,
        total.downlink,
        slices.join(","),
        plan.five_g_method,
        plan.ims_allowed
    );
    for ApnSettings { name, slice, ip_type, qci, priority, uplink, downlink } in &plan.apns {
        text += &format!(" apn={name},slice={slice},ip={ip_type},qci={qci},priority={priority}");
        text.extend(uplink.map(|rate| format!(",uplink={rate}")));
        text.extend(downlink.map(|rate| format!(",downlink={rate}")));
    }
    text.extend(plan.application_servers.iter().map(|it| format!(" application_server={it}")));
    text
}
