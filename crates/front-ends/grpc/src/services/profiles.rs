use aucd_api::{profile_service_server::ProfileService, *};
use aucd_store::{NamedProfile, ProfileName};
use tonic::Request;

use super::{Reply, Services, answer};
use crate::{
    caller::{Caller, Role},
    encode,
    parse::{self, Mask},
    status::Refusal,
};

#[tonic::async_trait]
impl ProfileService for Services {
    async fn create_profile(
        &self,
        request: Request<CreateProfileRequest>,
    ) -> Reply<CreateProfileResponse> {
        answer(request, |caller, it| async move {
            let (name, profile) = parse::profile(&parse::required("profile", it.profile)?)?;
            self.centre.create_profile(&caller.name, &name, &profile).await?;
            Ok(CreateProfileResponse { profile: Some(encode::profile(&name, &profile, 0)) })
        })
        .await
    }

    async fn get_profile(&self, request: Request<GetProfileRequest>) -> Reply<GetProfileResponse> {
        answer(request, |caller, it| async move {
            Ok(GetProfileResponse {
                profile: Some(self.profile(&caller, &parse::text("name", &it.name)?).await?),
            })
        })
        .await
    }

    async fn list_profiles(
        &self,
        request: Request<ListProfilesRequest>,
    ) -> Reply<ListProfilesResponse> {
        answer(request, |caller, _| async move {
            let all = self.centre.profiles(&caller.name).await?;
            let profiles = all.iter().map(|(it, users)| shown_to(&caller, it, *users));
            Ok(ListProfilesResponse { profiles: profiles.collect() })
        })
        .await
    }

    async fn update_profile(
        &self,
        request: Request<UpdateProfileRequest>,
    ) -> Reply<UpdateProfileResponse> {
        answer(request, |caller, it| async move {
            let profile = parse::required("profile", it.profile)?;
            let name = parse::text("name", &profile.name)?;
            let mask = Mask::new(it.update_mask.as_ref(), parse::PROFILE_FIELDS)?;
            let change = |to: &mut _| parse::change_profile(&profile, mask, to);
            self.centre.update_profile(&caller.name, &name, change).await?;
            Ok(UpdateProfileResponse { profile: Some(self.profile(&caller, &name).await?) })
        })
        .await
    }

    async fn delete_profile(
        &self,
        request: Request<DeleteProfileRequest>,
    ) -> Reply<DeleteProfileResponse> {
        answer(request, |caller, it| async move {
            self.centre.delete_profile(&caller.name, &parse::text("name", &it.name)?).await?;
            Ok(DeleteProfileResponse {})
        })
        .await
    }
}

impl Services {
    async fn profile(&self, caller: &Caller, name: &ProfileName) -> Result<Profile, Refusal> {
        let (found, subscribers) = self.centre.profile(&caller.name, name).await?;
        Ok(shown_to(caller, &found, subscribers))
    }
}

/// An operator's own Milenage constants are a secret of its cards.
fn shown_to(caller: &Caller, named: &NamedProfile, subscribers: u64) -> Profile {
    let mut profile = encode::profile(&named.name, &named.profile, subscribers);
    if caller.role() != Role::Administrator {
        profile.milenage_withheld = named.profile.milenage != Default::default();
        profile.milenage_r.clear();
        profile.milenage_c.clear();
    }
    profile
}
