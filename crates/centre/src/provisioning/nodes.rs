use aucd_model::{EnrolledNode, Error, NodeName, Result};

use super::{Administering, Reading};
use crate::nodes::fill_vacancies;

impl Reading<'_> {
    /// In order of position.
    pub async fn nodes(self) -> Result<Vec<EnrolledNode>> {
        self.look(|mut tx| async move { Ok(tx.nodes().await?) }).await
    }
}

impl Administering<'_> {
    /// Frees the positions of a name. If the node comes back, it gets new ones.
    pub async fn delete_node(self, name: &NodeName) -> Result<()> {
        self.change(|mut tx| async move {
            if tx.delete_node(name).await? == 0 {
                return Err(Error::NotFound(format!("node {name}")));
            }
            fill_vacancies(&mut tx).await?;
            tx.commit("node.delete", None, name.to_string()).await
        })
        .await
    }
}
