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
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let (id, scheme, private) = parse::home_key(&request)?;
            let key = self
                .centre
                .provisioning()
                .administering(&administrator)
                .create_home_key(id, scheme, private)
                .await?;
            Ok(CreateHomeKeyResponse { home_key: Some(public_part((id.get(), key))) })
        })
        .await
    }

    async fn list_home_keys(
        &self,
        request: Request<ListHomeKeysRequest>,
    ) -> Reply<ListHomeKeysResponse> {
        answer(request, |caller, _| async move {
            let reader = caller.read()?;
            let keys = self.centre.provisioning().reading(&reader).home_keys().await?;
            Ok(ListHomeKeysResponse { home_keys: keys.into_iter().map(public_part).collect() })
        })
        .await
    }

    async fn delete_home_key(
        &self,
        request: Request<DeleteHomeKeyRequest>,
    ) -> Reply<DeleteHomeKeyResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let id = parse::home_key_id(request.id)?;
            self.centre.provisioning().administering(&administrator).delete_home_key(id).await?;
            Ok(DeleteHomeKeyResponse {})
        })
        .await
    }
}

fn public_part((id, key): (u8, HomeNetworkKey)) -> HomeKey {
    HomeKey { id: id.into(), scheme: key.scheme() as i32, public_key: hex::encode(key.public()) }
}
