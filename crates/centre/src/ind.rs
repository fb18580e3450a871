//! Which slot of the card's array a node's vectors use (TS 33.102 C.3.4, rules 2 to 4).
//!
//! Each node has a stored position, and its position is its IND for as long as the card has that
//! many slots. Position 0 is kept for a circuit node and position 1 for a packet node, so that
//! the nodes beyond can always share a slot within their own domain.

use std::collections::HashMap;

use aucd_store::{Node, NodeKind, NodeName};

use crate::{Centre, Error, Result, commit_audited};

/// So that a caller that makes up a new `name/...` at each start leaves room for the others.
const MOST_UNDER_ONE_NAME: usize = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) number: u32,
    is_packet: bool,
}

#[derive(Default)]
pub(crate) struct Nodes {
    positions: HashMap<Node, Position>,
    /// The numbers in use, rising: those of circuit nodes, then those of packet nodes.
    numbers: [Vec<u32>; 2],
}

impl Nodes {
    /// From the nodes in order of position.
    pub(crate) fn new(stored: Vec<(u32, Node)>) -> Self {
        let mut nodes = Self::default();
        for (number, node) in stored {
            let is_packet = node.kind != NodeKind::Cs;
            nodes.numbers[usize::from(is_packet)].push(number);
            nodes.positions.insert(node, Position { number, is_packet });
        }
        nodes
    }

    pub(crate) fn ind(&self, Position { number, is_packet }: Position, slots: u32) -> u32 {
        if number < slots {
            return number;
        }
        let numbers = &self.numbers[usize::from(is_packet)];
        let owners = numbers.partition_point(|it| *it < slots);
        match numbers.partition_point(|it| *it < number).checked_rem(owners) {
            Some(shared) => numbers[shared],
            None => u32::from(is_packet) % slots,
        }
    }

    fn is_taken(&self, number: u32) -> bool {
        self.numbers.iter().any(|numbers| numbers.binary_search(&number).is_ok())
    }

    pub(crate) fn vacancy(&self, kind: NodeKind) -> Position {
        let is_packet = kind != NodeKind::Cs;
        let mut candidates = [u32::from(is_packet)].into_iter().chain(2..);
        let number = candidates.find(|it| !self.is_taken(*it)).unwrap_or(u32::MAX);
        Position { number, is_packet }
    }
}

impl Centre {
    /// Gives a node that is new a position, for good and on all replicas.
    pub(crate) async fn position_of(&self, node: Node) -> Result<Position> {
        match self.known_position(&node, &self.catalogue.get().nodes)? {
            Some(position) => Ok(position),
            // Boxed, to keep the future of every request small.
            None => Box::pin(self.in_time(self.enrol(node))).await,
        }
    }

    /// Each node with its position.
    pub async fn nodes(&self) -> Result<Vec<(u32, Node)>> {
        self.in_turn(async { Ok(self.store.snapshot().await?.nodes().await?) }).await
    }

    /// Frees the positions of a name. If the node comes back, it gets new ones.
    pub async fn delete_node(&self, caller: &NodeName, name: &NodeName) -> Result<()> {
        self.in_turn(async {
            let mut tx = self.store.administer().await?;
            if tx.delete_node(name).await? == 0 {
                return Err(Error::NotFound(format!("node {name}")));
            }
            commit_audited(tx, caller, "node.delete", None, name.to_string()).await?;
            self.reload_catalogue().await
        })
        .await
    }

    async fn enrol(&self, node: Node) -> Result<Position> {
        let _alone = self.catalogue.enrolling.lock().await;
        if let Some(position) = self.known_position(&node, &self.catalogue.get().nodes)? {
            return Ok(position);
        }
        let mut tx = self.store.administer().await?;
        let nodes = Nodes::new(tx.nodes().await?);
        let known = self.known_position(&node, &nodes)?;
        let position = known.unwrap_or_else(|| nodes.vacancy(node.kind));
        if known.is_none() {
            tx.insert_node(position.number, &node).await?;
        }
        tx.commit().await?;
        let name = node.name.as_ref().map(NodeName::as_str);
        tracing::info!(name, kind = %node.kind, position = position.number, "new serving node");
        self.reload_catalogue().await?;
        Ok(position)
    }

    /// `None` for a new node for which there is room.
    fn known_position(&self, node: &Node, nodes: &Nodes) -> Result<Option<Position>> {
        let position = nodes.positions.get(node).copied();
        let (None, Some(name)) = (position, &node.name) else { return Ok(position) };
        let names = || nodes.positions.keys().filter_map(|it| it.name.as_ref());
        let owner = owner(name);
        if names().filter(|it| self::owner(it) == owner).count() >= MOST_UNDER_ONE_NAME {
            return Err(Error::Limit(format!(
                "{owner} has {MOST_UNDER_ONE_NAME} nodes already: delete one"
            )));
        }
        if names().count() >= self.settings.nodes {
            return Err(Error::Limit(format!(
                "there are {} named nodes already: delete one, or raise limits.nodes",
                self.settings.nodes
            )));
        }
        Ok(None)
    }
}

fn owner(name: &NodeName) -> &str {
    name.as_str().split('/').next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// The IND of each node when they arrive in this order, checked not to change later.
    fn inds(kinds: &[NodeKind], slots: u32) -> Vec<u32> {
        let (mut stored, mut first_seen) = (Vec::new(), Vec::new());
        for (i, kind) in kinds.iter().enumerate() {
            let position = Nodes::new(stored.clone()).vacancy(*kind);
            stored.push((position.number, Node { kind: *kind, name: i.to_string().parse().ok() }));
            stored.sort_by_key(|(number, _)| *number);
            first_seen.push((position, Nodes::new(stored.clone()).ind(position, slots)));
        }
        let nodes = Nodes::new(stored);
        assert!(first_seen.iter().all(|(position, ind)| nodes.ind(*position, slots) == *ind));
        first_seen.into_iter().map(|(_, ind)| ind).collect()
    }

    #[test]
    fn no_slot_is_shared_until_nodes_outnumber_slots() {
        let kinds = [vec![NodeKind::Ps; 29], vec![NodeKind::Cs; 2], vec![NodeKind::Eps]].concat();
        assert_eq!(inds(&kinds, 32).into_iter().collect::<HashSet<_>>(), (0..32).collect());
    }

    #[test]
    fn circuit_and_packet_nodes_never_share() {
        for slots in [2, 4, 32] {
            let inds = inds(&[vec![NodeKind::Ps; 40], vec![NodeKind::Cs; 40]].concat(), slots);
            let (ps, cs) = inds.split_at(40);
            assert!(cs.iter().all(|ind| !ps.contains(ind)) && inds.iter().all(|ind| *ind < slots));
        }
    }
}
