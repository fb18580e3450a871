//! Which nodes hold a position: taking new ones in, within limits, and letting old ones go.

use std::collections::BTreeSet;

use aucd_access::Serving;
use aucd_aka::{Imsi, Profile};
use aucd_model::{EnrolledNode, Error, Node, NodeName, Result};
use aucd_store::{StoredSubscriber, Tx};

use crate::{
    Centre, Settings,
    ind::{Nodes, Position},
    location::find_subscriber,
    queue::Job,
};

/// So that a caller that makes up a new `name/...` at each start leaves room for the others.
const MOST_UNDER_ONE_NAME: usize = 128;

impl Settings {
    /// The names that one caller may bring, or watch.
    pub fn nodes_per_caller(&self) -> usize {
        (self.nodes / 4).max(2 * MOST_UNDER_ONE_NAME)
    }
}

/// The first request of a node, which gets a position for good and on all replicas.
pub(crate) struct Enrolment {
    pub(crate) node: Node,
    /// Only a request that can be served leaves a name in the store.
    pub(crate) imsi: Imsi,
}

impl Job for Enrolment {
    type Output = Position;
    const QUEUE: &str = "new_nodes";
    const LARGEST_BATCH: usize = 256;

    async fn commit(centre: &Centre, jobs: &[(Serving, Self)]) -> Result<Vec<Result<Position>>> {
        // No card is locked, so a node that comes during a rush does not queue behind every batch.
        let imsis: Vec<_> = jobs.iter().map(|(_, job)| job.imsi).collect();
        let mut subscribers = centre.store.snapshot().await?.subscribers(&imsis).await?;
        let mut tx = centre.store.administer().await?;
        let mut nodes = Nodes::new(tx.nodes().await?);
        let mut positions = Vec::new();
        let mut newcomers = Vec::new();
        for (serving, Enrolment { node, imsi }) in jobs {
            let caller = serving.caller();
            let servable = find_subscriber(&mut subscribers, *imsi).and_then(
                |StoredSubscriber { row, .. }| {
                    centre.check_subscriber(row.imsi, row.details.barred, row.algorithm)
                },
            );
            positions.push(
                match servable.and_then(|()| centre.known_position(node, caller, &nodes)) {
                    Ok(Some(position)) => Ok(position),
                    Ok(None) => {
                        let position = nodes.vacancy(node.kind);
                        let caller = Some(caller.clone());
                        let newcomer = EnrolledNode {
                            position: position.number,
                            node: node.clone(),
                            caller,
                            protocol: Some(serving.protocol().into()),
                        };
                        tx.insert_node(&newcomer).await?;
                        nodes.insert(newcomer.clone());
                        newcomers.push(newcomer);
                        Ok(position)
                    }
                    Err(refusal) => Err(refusal),
                },
            );
        }
        tx.commit().await?;
        for EnrolledNode { position, node, .. } in newcomers {
            let name = node.name.as_ref().map(NodeName::as_str);
            tracing::info!(name, kind = %node.kind, position, "new serving node");
        }
        let cached = centre.catalogue.get();
        let mut served = jobs.iter().zip(&positions).filter(|(_, position)| position.is_ok());
        if served.any(|((_, job), _)| cached.nodes.position(&job.node).is_none()) {
            centre.reload_catalogue().await?;
        }
        Ok(positions)
    }
}

impl Centre {
    /// For vacancies that an import, a change of profile or an earlier version has left.
    pub(crate) async fn tidy_nodes(&self) -> Result<()> {
        let slot_counts = slot_counts(&mut self.store.snapshot().await?).await?;
        if self.catalogue.get().nodes.moves(&slot_counts).is_empty() {
            return Ok(());
        }
        let mut tx = self.store.administer().await?;
        fill_vacancies(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    /// `None` for a new node for which there is room.
    fn known_position(
        &self,
        node: &Node,
        caller: &NodeName,
        nodes: &Nodes,
    ) -> Result<Option<Position>> {
        let position = nodes.position(node);
        let (None, Some(name)) = (position, &node.name) else { return Ok(position) };
        let full = |reason| Err(Error::Limit(reason));
        let names = || nodes.enrolled.iter().filter_map(|it| it.node.name.as_ref());
        let owner = self.owner(name);
        if names().filter(|other| self.owner(other) == owner).count() >= MOST_UNDER_ONE_NAME {
            return full(format!("{owner} has {MOST_UNDER_ONE_NAME} nodes already: delete one"));
        }
        // Nobody else can take these names, so nobody else may use up their room.
        if self.settings.reserved_names.iter().any(|reserved| name.is_under(reserved)) {
            return Ok(None);
        }
        let most = self.settings.nodes;
        if names().count() >= most {
            return full(format!(
                "there are {most} named nodes already: delete one, or raise limits.nodes"
            ));
        }
        let share = self.settings.nodes_per_caller();
        if nodes.enrolled.iter().filter(|it| it.caller.as_ref() == Some(caller)).count() >= share {
            return full(format!(
                "{caller} has brought {share} nodes already: delete one, or raise limits.nodes"
            ));
        }
        Ok(None)
    }

    /// The certified caller whose name this is under, or else its first part.
    fn owner<'a>(&'a self, name: &'a NodeName) -> &'a str {
        let callers = self.settings.reserved_names.iter().filter(|caller| name.is_under(caller));
        let nearest = callers.map(NodeName::as_str).max_by_key(|caller| caller.len());
        nearest.or_else(|| name.as_str().split('/').next()).unwrap_or_default()
    }
}

pub(crate) async fn fill_vacancies(tx: &mut Tx) -> Result<()> {
    let nodes = Nodes::new(tx.nodes().await?);
    for (from, to) in nodes.moves(&slot_counts(tx).await?) {
        tx.move_node(from, to).await?;
    }
    Ok(())
}

/// Of the cards in use, and of the usual card.
async fn slot_counts(tx: &mut Tx) -> Result<BTreeSet<u32>> {
    let census = tx.census().await?;
    let profiles = tx.profiles().await?;
    let in_use = profiles.iter().filter(|named| census.iter().any(|it| it.profile == named.id));
    Ok(in_use.map(|named| named.profile.slots()).chain([Profile::default().slots()]).collect())
}
