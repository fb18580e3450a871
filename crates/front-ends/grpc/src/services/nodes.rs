use aucd_api::{node_service_server::NodeService, *};
use tonic::Request;

use super::{Reply, Services, answer};
use crate::{encode, parse};

#[tonic::async_trait]
impl NodeService for Services {
    async fn list_nodes(&self, request: Request<ListNodesRequest>) -> Reply<ListNodesResponse> {
        answer(request, |caller, _| async move {
            Ok(ListNodesResponse {
                nodes: self.centre.nodes(&caller.name).await?.iter().map(encode::node).collect(),
            })
        })
        .await
    }

    async fn delete_node(&self, request: Request<DeleteNodeRequest>) -> Reply<DeleteNodeResponse> {
        answer(request, |caller, it| async move {
            self.centre.delete_node(&caller.name, &parse::text("name", &it.name)?).await?;
            Ok(DeleteNodeResponse {})
        })
        .await
    }
}
