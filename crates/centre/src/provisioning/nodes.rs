//! Listing and deleting the serving nodes that have an IND.

use aucd_model::{EnrolledNode, Error, NodeName, Result};
use futures_util::future::BoxFuture;

use super::{Administering, Reading};
use crate::authentication::fill_vacant_slots;

impl<'a> Reading<'a> {
    /// Lists the nodes in order of position.
    pub fn nodes(self) -> BoxFuture<'a, Result<Vec<EnrolledNode>>> {
        Box::pin(self.read(move |mut tx| async move { Ok(tx.nodes().await?) }))
    }
}

impl<'a> Administering<'a> {
    /// Frees the positions of a name. If the node comes back, it gets new ones.
    pub fn delete_node(self, name: &'a NodeName) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.change(move |mut tx| async move {
            if tx.delete_node(name).await? == 0 {
                return Err(Error::NotFound(format!("node {name}")));
            }
            fill_vacant_slots(&mut tx).await?;
            tx.commit("node.delete", None, name.to_string()).await
        }))
    }
}
