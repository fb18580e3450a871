//! Giving each new serving node a position, from which its IND follows, within limits.

use std::sync::Arc;

use aucd_access::Serving;
use aucd_aka::Imsi;
use aucd_model::{EnrolledNode, Error, Node, NodeName, Result};
use aucd_store::{Store, StoredSubscriber};

use super::{
    Admission,
    ind::{Nodes, Position},
};
use crate::{
    batching::{BatchHandler, find_subscriber},
    catalogue::CatalogueCache,
    settings::{MAX_NODES_PER_OWNER, Settings},
};

/// The first request of a node, which gets a position for good and on all replicas.
pub(super) struct Enrolment {
    pub(super) node: Node,
    /// The subscriber that the request is for. Only a request that can be served leaves a node's
    /// name in the store.
    pub(super) imsi: Imsi,
}

pub(super) struct EnrolmentHandler {
    pub(super) store: Arc<Store>,
    pub(super) catalogue: Arc<CatalogueCache>,
    pub(super) admission: Admission,
    pub(super) limits: NodeLimits,
}

impl BatchHandler for EnrolmentHandler {
    type Request = Enrolment;
    type Response = Position;
    const QUEUE: &str = "new_nodes";
    const MAX_BATCH: usize = 256;

    async fn commit(&self, batch: &[(Serving, Enrolment)]) -> Result<Vec<Result<Position>>> {
        // No card is locked, so a node that comes during a rush does not queue behind every batch.
        let imsis: Vec<_> = batch.iter().map(|(_, enrolment)| enrolment.imsi).collect();
        let mut subscribers = self.store.snapshot().await?.subscribers(&imsis).await?;
        let mut tx = self.store.administer().await?;
        let mut nodes = Nodes::new(tx.nodes().await?);
        let mut positions = Vec::new();
        let mut new_nodes = Vec::new();
        for (serving, enrolment) in batch {
            match self.check(serving, enrolment, &mut subscribers, &nodes) {
                Ok(Some(position)) => positions.push(Ok(position)),
                Ok(None) => {
                    let position = nodes.vacancy(enrolment.node.kind);
                    let enrolled = EnrolledNode {
                        position: position.number,
                        node: enrolment.node.clone(),
                        caller: Some(serving.caller().clone()),
                        protocol: Some(serving.protocol().into()),
                    };
                    tx.insert_node(&enrolled).await?;
                    nodes.insert(enrolled.clone());
                    new_nodes.push(enrolled);
                    positions.push(Ok(position));
                }
                Err(refusal) => positions.push(Err(refusal)),
            }
        }
        tx.commit().await?;

        for EnrolledNode { position, node, .. } in new_nodes {
            let name = node.name.as_ref().map(NodeName::as_str);
            tracing::info!(name, kind = %node.kind, position, "new serving node");
        }
        let cached = self.catalogue.get();
        let mut served = batch.iter().zip(&positions).filter(|(_, position)| position.is_ok());
        if served.any(|((_, enrolment), _)| cached.nodes.position(&enrolment.node).is_none()) {
            self.catalogue.reload().await?;
        }
        Ok(positions)
    }
}

impl EnrolmentHandler {
    /// Returns the node's position if it has one, and `None` for a new node that may be enrolled.
    fn check(
        &self,
        serving: &Serving,
        Enrolment { node, imsi }: &Enrolment,
        subscribers: &mut [StoredSubscriber],
        nodes: &Nodes,
    ) -> Result<Option<Position>> {
        let row = &find_subscriber(subscribers, *imsi)?.row;
        self.admission.check_subscriber(row.imsi, row.details.barred, row.algorithm)?;
        let position = nodes.position(node);
        if let (None, Some(name)) = (position, &node.name) {
            self.limits.check_room_for(name, serving.caller(), nodes)?;
        }
        Ok(position)
    }
}

/// The limits on named nodes. Unnamed nodes, one of each kind, are outside them.
pub(super) struct NodeLimits {
    total: usize,
    per_caller: usize,
    /// The names of callers with certificates.
    reserved_names: Vec<NodeName>,
}

impl NodeLimits {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            total: settings.nodes,
            per_caller: settings.nodes_per_caller(),
            reserved_names: settings.reserved_names.clone(),
        }
    }

    fn check_room_for(&self, name: &NodeName, caller: &NodeName, nodes: &Nodes) -> Result<()> {
        let Self { total, per_caller, .. } = *self;
        let full = |reason| Err(Error::Limit(reason));
        let names = || nodes.enrolled.iter().filter_map(|it| it.node.name.as_ref());
        let owner = self.owner(name);
        if names().filter(|other| self.owner(other) == owner).count() >= MAX_NODES_PER_OWNER {
            return full(format!("{owner} has {MAX_NODES_PER_OWNER} nodes already: delete one"));
        }
        // Nobody else can take a reserved name, so nobody else may use up its room.
        if self.reserved_names.iter().any(|reserved| name.is_under(reserved)) {
            return Ok(());
        }
        if names().count() >= total {
            return full(format!(
                "there are {total} named nodes already: delete one, or raise limits.nodes"
            ));
        }
        let of_caller = nodes.enrolled.iter().filter(|it| it.caller.as_ref() == Some(caller));
        if of_caller.count() >= per_caller {
            return full(format!(
                "{caller} has brought {per_caller} nodes already: delete one, or raise limits.nodes"
            ));
        }
        Ok(())
    }

    /// The owner of a name is the certified caller that it is under, or else its first part.
    fn owner<'a>(&'a self, name: &'a NodeName) -> &'a str {
        let callers = self.reserved_names.iter().filter(|caller| name.is_under(caller));
        let nearest = callers.map(NodeName::as_str).max_by_key(|caller| caller.len());
        nearest.or_else(|| name.as_str().split('/').next()).unwrap_or_default()
    }
}
