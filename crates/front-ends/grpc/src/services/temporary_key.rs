use aucd_access::TemporaryKeys;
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
        answer(request, |caller, request| async move {
            let serving = caller.serve(None)?;
            let asked = KeyRequest {
                imsi: parse::text("imsi", &request.imsi)?,
                rand1: parse::bytes("rand1", &request.rand1)?,
                mac_ms: parse::bytes("mac_ms", &request.mac_ms)?,
            };
            let permit =
                serving.may_get(TemporaryKeys(parse::serving_plmn(request.serving_plmn)?))?;
            let key = self.centre.authentication().temporary_key(permit, asked).await?;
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
