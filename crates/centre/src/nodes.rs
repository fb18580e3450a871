//! Which nodes hold a position: taking new ones in, within limits, and letting old ones go.

use std::collections::BTreeSet;

use aucd_aka::{Imsi, Profile};
use aucd_store::{Enrolled, Node, NodeName, Tx};

use crate::{
    Centre, Error, Result, Settings,
    catalogue::find_card,
    commit_audited,
    ind::{Nodes, Position},
    queue::Job,
    subscribers::with_id,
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
    pub(crate) caller: NodeName,
    /// Only a request that can be served leaves a name in the store.
    pub(crate) imsi: Imsi,
}

impl Job for Enrolment {
    type Output = Position;
    const QUEUE: &str = "new_nodes";
    const LARGEST_BATCH: usize = 256;

    async fn commit(centre: &Centre, jobs: &[Self]) -> Result<Vec<Result<Position>>> {
        let imsis: Vec<_> = jobs.iter().map(|job| job.imsi).collect();
        let mut tx = centre.store.administer().await?;
        let (cards, _) = tx.cards(&imsis).await?;
        let mut nodes = Nodes::new(tx.nodes().await?);
        let mut positions = Vec::new();
        let mut newcomers = Vec::new();
        for Enrolment { node, caller, imsi } in jobs {
            let servable =
                find_card(&cards, *imsi).and_then(|at| centre.check_servable(&cards[at]));
            positions.push(
                match servable.and_then(|()| centre.known_position(node, caller, &nodes)) {
                    Ok(Some(position)) => Ok(position),
                    Ok(None) => {
                        let position = nodes.vacancy(node.kind);
                        let caller = Some(caller.clone());
                        let newcomer =
                            Enrolled { position: position.number, node: node.clone(), caller };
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
        for Enrolled { position, node, .. } in newcomers {
            let name = node.name.as_ref().map(NodeName::as_str);
            tracing::info!(name, kind = %node.kind, position, "new serving node");
        }
        if positions.iter().any(Result::is_ok) {
            centre.reload_catalogue().await?;
        }
        Ok(positions)
    }
}

impl Centre {
    /// In order of position.
    pub async fn nodes(&self, caller: &NodeName) -> Result<Vec<Enrolled>> {
        self.in_turn(caller, async { Ok(self.store.snapshot().await?.nodes().await?) }).await
    }

    /// Frees the positions of a name. If the node comes back, it gets new ones.
    pub async fn delete_node(&self, caller: &NodeName, name: &NodeName) -> Result<()> {
        self.in_turn(caller, async {
            let mut tx = self.store.administer().await?;
            if tx.delete_node(name).await? == 0 {
                return Err(Error::NotFound(format!("node {name}")));
            }
            fill_vacancies(&mut tx).await?;
            commit_audited(tx, caller, "node.delete", None, name.to_string()).await?;
            self.reload_catalogue().await
        })
        .await
    }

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
        let owner = owner(name);
        if names().filter(|other| self::owner(other) == owner).count() >= MOST_UNDER_ONE_NAME {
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
}

fn owner(name: &NodeName) -> &str {
    name.as_str().split('/').next().unwrap_or_default()
}

async fn fill_vacancies(tx: &mut Tx) -> Result<()> {
    let nodes = Nodes::new(tx.nodes().await?);
    for (from, to) in nodes.moves(&slot_counts(tx).await?) {
        tx.move_node(from, to).await?;
    }
    Ok(())
}

/// Of the cards in use, and of the usual card.
async fn slot_counts(tx: &mut Tx) -> Result<BTreeSet<u32>> {
    let profiles = tx.profiles().await?;
    let mut counts = BTreeSet::from([Profile::default().slots()]);
    for (id, ..) in tx.census().await? {
        counts.insert(with_id(&profiles, id)?.profile.slots());
    }
    Ok(counts)
}
