use anyhow::Result;
use aucd_api::{DeleteNodeRequest, ListNodesRequest, node_service_client::NodeServiceClient};
use clap::Subcommand;

use crate::{client::Client, output::Listing};

#[derive(Subcommand)]
pub enum Command {
    /// List the nodes by position, which is their IND on cards that have that many slots
    List,
    /// Free the positions of a node that is gone
    Delete { name: String },
}

impl Command {
    pub async fn run(self, client: &Client) -> Result<()> {
        let mut service = NodeServiceClient::new(client.connect().await?);
        match self {
            Self::List => {
                let all = service.list_nodes(ListNodesRequest {}).await?.into_inner();
                Listing::whole(client.format, "nodes", &["position", "kind", "name"], &all.nodes)
            }
            Self::Delete { name } => {
                service.delete_node(DeleteNodeRequest { name: name.clone() }).await?;
                client.format.deleted(&[name])
            }
        }
    }
}
