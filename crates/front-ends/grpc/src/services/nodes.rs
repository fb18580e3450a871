use aucd_api::{node_service_server::NodeService, *};
use tonic::Request;

use super::{Reply, Services, answer};
use crate::{encode, parse};

#[tonic::async_trait]
impl NodeService for Services {
    async fn list_nodes(&self, request: Request<ListNodesRequest>) -> Reply<ListNodesResponse> {
        answer(request, |caller, _| async move {
            let reader = caller.read()?;
            let nodes = self.centre.provisioning().reading(&reader).nodes().await?;
            Ok(ListNodesResponse { nodes: nodes.iter().map(encode::node).collect() })
        })
        .await
    }

    async fn delete_node(&self, request: Request<DeleteNodeRequest>) -> Reply<DeleteNodeResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let name = parse::text("name", &request.name)?;
            self.centre.provisioning().administering(&administrator).delete_node(&name).await?;
            Ok(DeleteNodeResponse {})
        })
        .await
    }
}
