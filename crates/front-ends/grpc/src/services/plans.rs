use aucd_api::{plan_service_server::PlanService, *};
use aucd_model::PlanInUse;
use tonic::Request;

use super::{Reply, Services, answer};
use crate::{
    encode,
    parse::{self, Mask},
};

#[tonic::async_trait]
impl PlanService for Services {
    async fn create_plan(&self, request: Request<CreatePlanRequest>) -> Reply<CreatePlanResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let (name, plan) = parse::plan(&parse::required("plan", request.plan)?)?;
            self.centre
                .provisioning()
                .administering(&administrator)
                .create_plan(&name, &plan)
                .await?;
            Ok(CreatePlanResponse { plan: Some(encode::plan(&name, &plan, 0)) })
        })
        .await
    }

    async fn get_plan(&self, request: Request<GetPlanRequest>) -> Reply<GetPlanResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let name = parse::text("name", &request.name)?;
            let found = self.centre.provisioning().reading(&reader).plan(&name).await?;
            Ok(GetPlanResponse { plan: Some(encode_plan(&found)) })
        })
        .await
    }

    async fn list_plans(&self, request: Request<ListPlansRequest>) -> Reply<ListPlansResponse> {
        answer(request, |caller, _| async move {
            let reader = caller.read()?;
            let all = self.centre.provisioning().reading(&reader).plans().await?;
            Ok(ListPlansResponse { plans: all.iter().map(encode_plan).collect() })
        })
        .await
    }

    async fn update_plan(&self, request: Request<UpdatePlanRequest>) -> Reply<UpdatePlanResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let given = parse::required("plan", request.plan)?;
            let name = parse::text("name", &given.name)?;
            let mask = Mask::new(request.update_mask.as_ref(), parse::PLAN_FIELDS)?;
            let administering = self.centre.provisioning().administering(&administrator);
            administering.update_plan(&name, &|to| parse::change_plan(&given, mask, to)).await?;
            let found = administering.plan(&name).await?;
            Ok(UpdatePlanResponse { plan: Some(encode_plan(&found)) })
        })
        .await
    }

    async fn delete_plan(&self, request: Request<DeletePlanRequest>) -> Reply<DeletePlanResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let name = parse::text("name", &request.name)?;
            self.centre.provisioning().administering(&administrator).delete_plan(&name).await?;
            Ok(DeletePlanResponse {})
        })
        .await
    }
}

fn encode_plan(found: &PlanInUse) -> Plan {
    encode::plan(&found.name, &found.plan, found.subscribers)
}
