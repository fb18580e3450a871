use aucd_aka::suci::HomeNetworkKey;
use aucd_api::{home_key_service_server::HomeKeyService, *};
use tonic::Request;

use super::{Reply, Services, answer};
use crate::parse;

#[tonic::async_trait]
impl HomeKeyService for Services {
    async fn create_home_key(
        &self,
        request: Request<CreateHomeKeyRequest>,
    ) -> Reply<CreateHomeKeyResponse> {
        answer(request, |caller, it| async move {
            let (id, scheme, private) = parse::home_key(&it)?;
            let key = self.centre.create_home_key(&caller.name, id, scheme, private).await?;
            Ok(CreateHomeKeyResponse { home_key: Some(public_part((id.get(), key))) })
        })
        .await
    }

    async fn list_home_keys(
        &self,
        request: Request<ListHomeKeysRequest>,
    ) -> Reply<ListHomeKeysResponse> {
        answer(request, |caller, _| async move {
            let home_keys =
                self.centre.home_keys(&caller.name).await?.into_iter().map(public_part).collect();
            Ok(ListHomeKeysResponse { home_keys })
        })
        .await
    }

    async fn delete_home_key(
        &self,
        request: Request<DeleteHomeKeyRequest>,
    ) -> Reply<DeleteHomeKeyResponse> {
        answer(request, |caller, it| async move {
            self.centre.delete_home_key(&caller.name, parse::home_key_id(it.id)?).await?;
            Ok(DeleteHomeKeyResponse {})
        })
        .await
    }
}

fn public_part((id, key): (u8, HomeNetworkKey)) -> HomeKey {
    HomeKey { id: id.into(), scheme: key.scheme() as i32, public_key: hex::encode(key.public()) }
}
