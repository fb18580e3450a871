use aucd_aka::temporary_key::KeyRequest;
use aucd_api::{temporary_key_service_server::TemporaryKeyService, *};
use tonic::Request;

use super::{Reply, Services, answer};
use crate::parse;

#[tonic::async_trait]
impl TemporaryKeyService for Services {
    async fn get_temporary_key(
        &self,
        request: Request<GetTemporaryKeyRequest>,
    ) -> Reply<GetTemporaryKeyResponse> {
        answer(request, |caller, it| async move {
            let request = KeyRequest {
                imsi: parse::text("imsi", &it.imsi)?,
                rand1: parse::octets("rand1", &it.rand1)?,
                mac_ms: parse::octets("mac_ms", &it.mac_ms)?,
            };
            let serving = parse::serving_plmn(it.serving_plmn)?;
            caller.check_plmn(&serving)?;
            let key = self.centre.temporary_key(request, serving).await?;
            Ok(GetTemporaryKeyResponse {
                autn_hn: key.autn_hn(),
                k_temp: key.k_temp.expose().into(),
                uses: key.limits.uses,
                seconds: key.limits.seconds,
            })
        })
        .await
    }
}
