use aucd_access::Reader;
use aucd_api::{profile_service_server::ProfileService, *};
use aucd_model::ProfileInUse;
use tonic::Request;

use super::{Reply, Services, answer};
use crate::{
    encode,
    parse::{self, Mask},
};

#[tonic::async_trait]
impl ProfileService for Services {
    async fn create_profile(
        &self,
        request: Request<CreateProfileRequest>,
    ) -> Reply<CreateProfileResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let (name, profile) = parse::profile(&parse::required("profile", request.profile)?)?;
            self.centre
                .provisioning()
                .administering(&administrator)
                .create_profile(&name, &profile)
                .await?;
            Ok(CreateProfileResponse { profile: Some(encode::profile(&name, &profile, 0)) })
        })
        .await
    }

    async fn get_profile(&self, request: Request<GetProfileRequest>) -> Reply<GetProfileResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let name = parse::text("name", &request.name)?;
            let found = self.centre.provisioning().reading(&reader).profile(&name).await?;
            Ok(GetProfileResponse { profile: Some(shown_to(&reader, &found)) })
        })
        .await
    }

    async fn list_profiles(
        &self,
        request: Request<ListProfilesRequest>,
    ) -> Reply<ListProfilesResponse> {
        answer(request, |caller, _| async move {
            let reader = caller.read()?;
            let all = self.centre.provisioning().reading(&reader).profiles().await?;
            Ok(ListProfilesResponse {
                profiles: all.iter().map(|found| shown_to(&reader, found)).collect(),
            })
        })
        .await
    }

    async fn update_profile(
        &self,
        request: Request<UpdateProfileRequest>,
    ) -> Reply<UpdateProfileResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let given = parse::required("profile", request.profile)?;
            let name = parse::text("name", &given.name)?;
            let mask = Mask::new(request.update_mask.as_ref(), parse::PROFILE_FIELDS)?;
            let administering = self.centre.provisioning().administering(&administrator);
            administering
                .update_profile(&name, &|to| parse::change_profile(&given, mask, to))
                .await?;
            let found = administering.profile(&name).await?;
            Ok(UpdateProfileResponse { profile: Some(shown_to(&administrator, &found)) })
        })
        .await
    }

    async fn delete_profile(
        &self,
        request: Request<DeleteProfileRequest>,
    ) -> Reply<DeleteProfileResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let name = parse::text("name", &request.name)?;
            self.centre.provisioning().administering(&administrator).delete_profile(&name).await?;
            Ok(DeleteProfileResponse {})
        })
        .await
    }
}

/// A profile as this caller may see it. An operator's own Milenage constants are a secret of its
/// cards.
fn shown_to(reader: &Reader, found: &ProfileInUse) -> Profile {
    let mut profile = encode::profile(&found.name, &found.profile, found.subscribers);
    if !reader.is_administrator() {
        profile.milenage_withheld = found.profile.milenage != Default::default();
        profile.milenage_r.clear();
        profile.milenage_c.clear();
    }
    profile
}
