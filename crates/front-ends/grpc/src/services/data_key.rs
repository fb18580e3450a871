use aucd_api::{ResealRequest, ResealResponse, data_key_service_server::DataKeyService};
use aucd_centre::Resealing;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Status};

use super::{Reply, Services, answer};
use crate::status::RpcError;

#[tonic::async_trait]
impl DataKeyService for Services {
    type ResealStream = ReceiverStream<Result<ResealResponse, Status>>;

    async fn reseal(&self, request: Request<ResealRequest>) -> Reply<Self::ResealStream> {
        answer(request, |caller, _| async move {
            let administrator = caller.administer()?;
            let centre = self.centre.clone();
            let (updates, stream) = mpsc::channel(4);
            tokio::spawn(async move {
                let progress = |resealing| drop(updates.try_send(Ok(response(resealing, false))));
                let outcome =
                    centre.provisioning().administering(&administrator).reseal(&progress).await;
                let last = outcome.map(|resealing| response(resealing, true));
                let _ = updates.send(last.map_err(|error| RpcError::from(error).into())).await;
            });
            Ok(ReceiverStream::new(stream))
        })
        .await
    }
}

fn response(Resealing { done, total }: Resealing, finished: bool) -> ResealResponse {
    ResealResponse { resealed: done, total, finished }
}
