use aucd_aka::named_enum;

use crate::{
    Domain, NodeName, Notice, Result, Tx,
    sql::{Row, params},
};

named_enum! {
    /// What a node asks for. Each kind of one name keeps a stock of vectors of its own.
    pub enum NodeKind {
        Cs = (1, "cs"),
        Ps = (2, "ps"),
        Eps = (3, "eps"),
        FiveG = (4, "five-g"),
        EapAkaPrime = (5, "eap-aka-prime"),
    }
}

impl From<Domain> for NodeKind {
    fn from(domain: Domain) -> Self {
        match domain {
            Domain::Cs => Self::Cs,
            Domain::Ps => Self::Ps,
        }
    }
}

/// A holder of vectors. Callers of one kind that give no name count as one node.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub kind: NodeKind,
    pub name: Option<NodeName>,
}

impl Tx {
    /// Each node with its position, in order of position.
    pub async fn nodes(&mut self) -> Result<Vec<(u32, Node)>> {
        let sql = "SELECT position, kind, nullif(name, '') AS name FROM nodes ORDER BY position";
        let node = |row: &Row| {
            let node = Node { kind: row.parsed("kind")?, name: row.optional("name")? };
            Ok((row.number("position")?, node))
        };
        self.read(sql, params![]).await?.iter().map(node).collect()
    }

    pub async fn insert_node(&mut self, position: u32, node: &Node) -> Result<()> {
        self.announce(Notice::Catalogue);
        let name = node.name.as_ref().map_or("", NodeName::as_str);
        let values = params![i64::from(position), node.kind.name(), name];
        self.insert_rows("nodes", "position, kind, name", "", values).await
    }

    /// Says how many kinds the name had.
    pub async fn delete_node(&mut self, name: &NodeName) -> Result<usize> {
        self.announce(Notice::Catalogue);
        let sql = "DELETE FROM nodes WHERE name = $1 RETURNING position";
        Ok(self.write(sql, params![name.as_str()]).await?.len())
    }
}
