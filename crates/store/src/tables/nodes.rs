use aucd_aka::Named;
use aucd_model::{EnrolledNode, Node, NodeName};

use crate::{
    Notice, Result, Tx,
    sql::{Row, params},
};

impl Tx {
    /// All nodes, in order of position.
    pub async fn nodes(&mut self) -> Result<Vec<EnrolledNode>> {
        let sql = "SELECT position, kind, nullif(name, '') AS name, caller, protocol
            FROM nodes ORDER BY position";
        let enrolled = |row: &Row| {
            Ok(EnrolledNode {
                position: row.number("position")?,
                node: Node { kind: row.named("kind")?, name: row.optional("name")? },
                caller: row.optional("caller")?,
                protocol: row.get("protocol")?,
            })
        };
        self.read(sql, params![]).await?.iter().map(enrolled).collect()
    }

    pub async fn insert_node(&mut self, enrolled: &EnrolledNode) -> Result<()> {
        self.announce(Notice::Catalogue);
        let EnrolledNode { position, node, caller, protocol } = enrolled;
        let name = node.name.as_ref().map_or("", NodeName::as_str);
        let caller = caller.as_ref().map(NodeName::as_str);
        let values =
            params![i64::from(*position), node.kind.name(), name, caller, protocol.clone()];
        self.insert_rows("nodes", "position, kind, name, caller, protocol", "", values).await
    }

    pub async fn move_node(&mut self, from: u32, to: u32) -> Result<()> {
        self.announce(Notice::Catalogue);
        let sql = "UPDATE nodes SET position = $2 WHERE position = $1";
        self.write(sql, params![i64::from(from), i64::from(to)]).await.map(drop)
    }

    /// Returns how many kinds of node had this name.
    pub async fn delete_node(&mut self, name: &NodeName) -> Result<usize> {
        self.announce(Notice::Catalogue);
        let sql = "DELETE FROM nodes WHERE name = $1 RETURNING position";
        Ok(self.write(sql, params![name.as_str()]).await?.len())
    }
}
