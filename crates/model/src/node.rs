//! The nodes that hold unused vectors.

use crate::{Domain, NodeName};

/// What a node asks for. Under one name, each kind keeps unused vectors of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum NodeKind {
    Cs = 1,
    Ps = 2,
    Eps = 3,
    FiveG = 4,
    EapAkaPrime = 5,
    Ims = 6,
    EapAka = 7,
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

/// A node that has been given a position, from which its IND follows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EnrolledNode {
    pub position: u32,
    pub node: Node,
    /// The caller that first spoke for the node, if that is known.
    pub caller: Option<NodeName>,
    /// The protocol on which that caller spoke for the node, if it is known.
    pub protocol: Option<String>,
}
