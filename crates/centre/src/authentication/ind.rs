//! Which slot of the card's array a node's vectors use (TS 33.102 C.3.4, rules 2 to 4).
//!
//! Each node has a stored position, and its position is its IND for as long as the card has that
//! many slots. Position 0 is kept for a circuit node and position 1 for a packet node, so that
//! the nodes beyond can always share a slot within their own domain.

use std::collections::{BTreeSet, HashMap};

use aucd_model::{EnrolledNode, Node, NodeKind};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) number: u32,
    is_packet: bool,
}

/// The serving nodes that have a position.
#[derive(Default)]
pub(crate) struct Nodes {
    /// All the nodes, in order of position.
    pub(crate) enrolled: Vec<EnrolledNode>,
    positions: HashMap<Node, Position>,
    /// The numbers in use, rising: those of circuit nodes, then those of packet nodes.
    numbers: [Vec<u32>; 2],
}

impl Nodes {
    pub(crate) fn new(enrolled: Vec<EnrolledNode>) -> Self {
        let mut nodes = Self::default();
        enrolled.into_iter().for_each(|enrolled| nodes.insert(enrolled));
        nodes
    }

    pub(crate) fn insert(&mut self, enrolled: EnrolledNode) {
        let number = enrolled.position;
        let is_packet = enrolled.node.kind != NodeKind::Cs;
        let numbers = &mut self.numbers[usize::from(is_packet)];
        numbers.insert(numbers.partition_point(|other| *other < number), number);
        self.positions.insert(enrolled.node.clone(), Position { number, is_packet });
        self.enrolled.insert(self.enrolled.partition_point(|it| it.position < number), enrolled);
    }

    pub(crate) fn position(&self, node: &Node) -> Option<Position> {
        self.positions.get(node).copied()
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

    /// The position that the next new node of this kind gets.
    pub(crate) fn vacancy(&self, kind: NodeKind) -> Position {
        let is_packet = kind != NodeKind::Cs;
        let mut candidates = [u32::from(is_packet)].into_iter().chain(2..);
        let number = candidates.find(|it| !self.is_taken(*it)).unwrap_or(u32::MAX);
        Position { number, is_packet }
    }

    /// The changes of position, as `(from, to)`, that give a slot of its own to each node that
    /// shares one while another is free. `slot_counts` are the numbers of slots of the cards in
    /// use.
    pub(crate) fn reassignments(&self, slot_counts: &BTreeSet<u32>) -> Vec<(u32, u32)> {
        let highest = self.enrolled.last().map_or(0, |last| last.position);
        let free = (0..highest).filter(|number| !self.is_taken(*number));
        let mut free: BTreeSet<_> = free.take(self.enrolled.len() + 2).collect();
        let mut reassignments = Vec::new();
        for EnrolledNode { position, node, .. } in &self.enrolled {
            let reserved = u32::from(node.kind != NodeKind::Cs);
            let Some(&vacancy) = free.get(&reserved).or(free.range(2..).next()) else { continue };
            if slot_counts.iter().any(|slots| (vacancy + 1..=*position).contains(slots)) {
                free.remove(&vacancy);
                free.insert(*position);
                reassignments.push((*position, vacancy));
            }
        }
        reassignments
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn enrolled(position: u32, kind: NodeKind, name: usize) -> EnrolledNode {
        EnrolledNode {
            position,
            node: Node { kind, name: name.to_string().parse().ok() },
            caller: None,
            protocol: None,
        }
    }

    #[test]
    fn only_a_node_that_gains_a_slot_is_reassigned() {
        let stored =
            [(5, NodeKind::Ps), (40, NodeKind::Ps), (41, NodeKind::Ps), (99, NodeKind::Cs)];
        let nodes = Nodes::new(stored.map(|(at, kind)| enrolled(at, kind, at as usize)).into());
        assert_eq!(nodes.reassignments(&[32].into()), [(40, 1), (41, 2), (99, 0)]);
        assert_eq!(nodes.reassignments(&[64].into()), [(99, 0)]);
    }

    /// The IND of each node when they arrive in this order, checked not to change later.
    fn inds(kinds: &[NodeKind], slots: u32) -> Vec<u32> {
        let (mut stored, mut first_seen) = (Vec::new(), Vec::new());
        for (i, kind) in kinds.iter().enumerate() {
            let position = Nodes::new(stored.clone()).vacancy(*kind);
            stored.push(enrolled(position.number, *kind, i));
            stored.sort_by_key(|it| it.position);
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
