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

/// A node that holds a position.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Enrolled {
    pub position: u32,
    pub node: Node,
    /// Who first spoke for it, if that is known.
    pub caller: Option<NodeName>,
}

impl Tx {
    /// In order of position.
    pub async fn nodes(&mut self) -> Result<Vec<Enrolled>> {
        let sql = "SELECT position, kind, nullif(name, '') AS name, caller
            FROM nodes ORDER BY position";
        let enrolled = |row: &Row| {
            Ok(Enrolled {
                position: row.number("position")?,
                node: Node { kind: row.parsed("kind")?, name: row.optional("name")? },
                caller: row.optional("caller")?,
            })
        };
        self.read(sql, params![]).await?.iter().map(enrolled).collect()
    }

    pub async fn insert_node(&mut self, enrolled: &Enrolled) -> Result<()> {
        self.announce(Notice::Catalogue);
        let Enrolled { position, node, caller } = enrolled;
        let name = node.name.as_ref().map_or("", NodeName::as_str);
        let caller = caller.as_ref().map(NodeName::as_str);
        let values = params![i64::from(*position), node.kind.name(), name, caller];
        self.insert_rows("nodes", "position, kind, name, caller", "", values).await
    }

    pub async fn move_node(&mut self, from: u32, to: u32) -> Result<()> {
        self.announce(Notice::Catalogue);
        let sql = "UPDATE nodes SET position = $2 WHERE position = $1";
        self.write(sql, params![i64::from(from), i64::from(to)]).await.map(drop)
    }

    /// Says how many kinds the name had.
    pub async fn delete_node(&mut self, name: &NodeName) -> Result<usize> {
        self.announce(Notice::Catalogue);
        let sql = "DELETE FROM nodes WHERE name = $1 RETURNING position";
        Ok(self.write(sql, params![name.as_str()]).await?.len())
    }
}
