//! Proofs that a caller may do something. Only this crate can make one. Each but [`Listening`] is
//! for one request, and holds a [`RequestPermit`] from the caller's share.

use std::{ops::Deref, sync::Arc};

use aucd_aka::{Invalid, NetworkName, Plmn};
use aucd_model::{Domain, NodeName, Result};

use crate::{Caller, Network, RequestPermit, Role, VectorKind};

/// A request of a serving node. A clone keeps the request counted against its caller's share, as
/// when it waits in a queue after the caller has given up.
#[derive(Clone)]
pub struct Serving {
    request: Arc<ServingRequest>,
    node: Option<NodeName>,
}

struct ServingRequest {
    caller: Arc<Caller>,
    _permit: RequestPermit,
}

impl Serving {
    pub(crate) fn new(caller: Arc<Caller>, node: Option<NodeName>, permit: RequestPermit) -> Self {
        Self { request: Arc::new(ServingRequest { caller, _permit: permit }), node }
    }

    /// The same request, speaking for a node whose name was learnt while serving it.
    pub fn speaking_as(&self, node: NodeName) -> Result<Self> {
        self.request.caller.check_name(&node)?;
        Ok(Self { request: self.request.clone(), node: Some(node) })
    }

    pub fn caller(&self) -> &NodeName {
        self.request.caller.name()
    }

    /// The protocol's label in the metrics.
    pub fn protocol(&self) -> &'static str {
        self.request.caller.protocol
    }

    /// The node for which the request speaks.
    pub fn node(&self) -> Option<&NodeName> {
        self.node.as_ref()
    }

    pub fn required_node(&self) -> Result<&NodeName> {
        Ok(self.node().ok_or_else(|| Invalid::new("is required").of("node"))?)
    }

    /// Checks the kind of vector, and the network that its keys will be bound to.
    pub fn may_get<W: Wanted>(&self, wanted: W) -> Result<VectorPermit<'_, W>> {
        self.request.caller.check_vectors(W::KIND, || wanted.network())?;
        Ok(VectorPermit { serving: self, wanted })
    }
}

/// Quintets with the separation bit set. Their holder can derive the keys of any network, so no
/// role allows them: only a caller on this machine can have a permit.
pub struct SeparatedQuintets;

impl Serving {
    pub fn may_get_separated(&self) -> Result<VectorPermit<'_, SeparatedQuintets>> {
        self.request.caller.check_is_local()?;
        Ok(VectorPermit { serving: self, wanted: SeparatedQuintets })
    }
}

/// A permit to get vectors. It carries the network that was checked, so the centre cannot be given
/// another.
pub struct VectorPermit<'a, W> {
    serving: &'a Serving,
    wanted: W,
}

impl<W> VectorPermit<'_, W> {
    pub fn serving(&self) -> &Serving {
        self.serving
    }

    pub fn wanted(&self) -> &W {
        &self.wanted
    }
}

/// A kind of vector, with what it takes to make one.
pub trait Wanted {
    const KIND: VectorKind;

    /// The network to which the keys are bound, or `None` if they are good for any.
    fn network(&self) -> Option<Network> {
        None
    }
}

pub struct Quintets(pub Domain);
pub struct Triplets;
pub struct EpsVectors(pub Plmn);
pub struct FiveGVectors(pub NetworkName);
pub struct EapAkaPrimeVectors(pub NetworkName);
pub struct TemporaryKeys(pub Plmn);
pub struct ImsVectors;
pub struct EapAkaVectors;

impl Wanted for ImsVectors {
    const KIND: VectorKind = VectorKind::Ims;
}

impl Wanted for EapAkaVectors {
    const KIND: VectorKind = VectorKind::EapAka;
}

impl Wanted for Quintets {
    const KIND: VectorKind = VectorKind::Quintet;
}

impl Wanted for Triplets {
    const KIND: VectorKind = VectorKind::Triplet;
}

macro_rules! bound_to_network {
    ($($wanted:ident: $kind:ident, $network:ident;)+) => {$(
        impl Wanted for $wanted {
            const KIND: VectorKind = VectorKind::$kind;

            fn network(&self) -> Option<Network> {
                Some(Network::$network(self.0.clone()))
            }
        }
    )+};
}

bound_to_network! {
    EpsVectors: Eps, Plmn;
    FiveGVectors: FiveG, Name;
    EapAkaPrimeVectors: EapAkaPrime, Name;
    TemporaryKeys: TemporaryKey, Plmn;
}

/// A permit to receive a node's notifications.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listening(pub(crate) NodeName);

impl Listening {
    pub fn node(&self) -> &NodeName {
        &self.0
    }
}

/// A permit for a request that gets or lists.
pub struct Reader {
    caller: Arc<Caller>,
    _permit: RequestPermit,
}

impl Reader {
    pub(crate) fn new(caller: Arc<Caller>, permit: RequestPermit) -> Self {
        Self { caller, _permit: permit }
    }

    pub fn caller(&self) -> &NodeName {
        self.caller.name()
    }

    pub fn is_administrator(&self) -> bool {
        self.caller.role() == Role::Administrator
    }
}

/// A permit for a request that may change anything.
pub struct Administrator(pub(crate) Reader);

impl Deref for Administrator {
    type Target = Reader;

    fn deref(&self) -> &Reader {
        &self.0
    }
}
