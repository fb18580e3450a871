//! The other end of a connection, and the checks from which its permits come.

use std::{sync::Arc, time::SystemTime};

use aucd_model::{Error, NodeName, Result};

use crate::{
    Administrator, Grant, Listening, Network, Reader, RequestPermit, Role, Serving, VectorKind,
    callers::Allowance, share::Share,
};

/// Why a caller is trusted.
pub(crate) enum CallerKind {
    Certified {
        grant: Arc<Grant>,
        expiry: SystemTime,
    },
    Administrator,
    /// The caller could open one of the daemon's socket files.
    Local,
    /// The caller is trusted for its address. It may speak for any node but those of callers with
    /// certificates.
    Peer {
        reserved_names: Arc<[NodeName]>,
    },
}

pub struct Caller {
    name: NodeName,
    /// The protocol's label in the metrics.
    pub(crate) protocol: &'static str,
    kind: CallerKind,
    pub(crate) allowance: Arc<Allowance>,
}

impl Caller {
    pub(crate) fn new(
        name: NodeName,
        protocol: &'static str,
        kind: CallerKind,
        allowance: Arc<Allowance>,
    ) -> Arc<Self> {
        Arc::new(Self { name, protocol, kind, allowance })
    }

    /// The name in the caller's grant, or else its IP address. Unlike a node's name, the caller
    /// cannot choose it.
    pub fn name(&self) -> &NodeName {
        &self.name
    }

    /// A permit for one request of a serving node. With no `node`, a caller with a certificate
    /// speaks as itself.
    pub fn serve(self: &Arc<Self>, node: Option<NodeName>) -> Result<Serving> {
        self.check_role(|role| role != Role::ReadOnly)?;
        let node = node.or_else(|| self.grant().map(|grant| grant.name.clone()));
        node.iter().try_for_each(|node| self.check_name(node))?;
        Ok(Serving::new(self.clone(), node, self.take_permit(&self.allowance.serving)?))
    }

    /// The name of a node whose protocol gives it an identity of its own. Unless a certificate
    /// vouches for that identity, the caller's name is put before it.
    pub fn name_for(&self, identity: &str) -> Result<NodeName> {
        let name = match self.grant() {
            Some(Grant { name, certificate, .. })
                if [name.as_str(), certificate]
                    .iter()
                    .any(|it| it.eq_ignore_ascii_case(identity)) =>
            {
                return Ok(name.clone());
            }
            Some(grant) => format!("{}/{identity}", grant.name).parse(),
            None => identity.parse(),
        };
        Ok(name?)
    }

    /// A permit to receive the centre's notifications for a node.
    pub fn listen_as(&self, node: NodeName) -> Result<Listening> {
        self.check_role(|role| role != Role::ReadOnly)?;
        self.check_name(&node)?;
        Ok(Listening(node))
    }

    pub fn read(self: &Arc<Self>) -> Result<Reader> {
        self.check_role(|role| role != Role::ServingNode)?;
        Ok(Reader::new(self.clone(), self.take_permit(&self.allowance.operating)?))
    }

    pub fn administer(self: &Arc<Self>) -> Result<Administrator> {
        self.check_role(|role| role == Role::Administrator)?;
        self.read().map(Administrator)
    }

    pub fn has_rate_limit(&self) -> bool {
        self.allowance.limiter.is_some()
    }

    /// A permit for a request that is waiting, as for its message to arrive.
    pub fn permit_to_wait(&self) -> Result<RequestPermit> {
        self.allowance.waiting.try_take().ok_or_else(overloaded)
    }

    /// A permit for a stream of events, to be held for as long as the stream is open.
    pub fn open_watch(&self) -> Result<RequestPermit> {
        let too_many = || Error::Limit(format!("{} has too many watches open", self.name));
        self.allowance.watches.try_take().ok_or_else(too_many)
    }

    /// Fails once the caller's certificate has expired, which a connection can outlast by a moment.
    pub fn check_expiry(&self) -> Result<()> {
        match self.expiry().is_some_and(|expiry| expiry < SystemTime::now()) {
            true => Err(Error::Denied("the certificate has expired; connect again".into())),
            false => Ok(()),
        }
    }

    pub(crate) fn expiry(&self) -> Option<SystemTime> {
        match self.kind {
            CallerKind::Certified { expiry, .. } => Some(expiry),
            _ => None,
        }
    }

    pub(crate) fn role(&self) -> Role {
        match &self.kind {
            CallerKind::Certified { grant, .. } => grant.role,
            CallerKind::Administrator => Role::Administrator,
            CallerKind::Local | CallerKind::Peer { .. } => Role::ServingNode,
        }
    }

    pub(crate) fn check_vectors(
        &self,
        kind: VectorKind,
        network: impl FnOnce() -> Option<Network>,
    ) -> Result<()> {
        let Some(Grant { name, vectors, networks, .. }) = self.grant() else { return Ok(()) };
        if vectors.as_ref().is_some_and(|kinds| !kinds.contains(&kind)) {
            return Err(Error::Denied(format!("{name} may not get {kind} vectors")));
        }
        if let Some(networks) = networks
            && let Some(wanted) = network()
            && !networks.iter().any(|allowed| allowed.covers(&wanted))
        {
            return Err(Error::Denied(format!("{name} does not serve this network")));
        }
        Ok(())
    }

    pub(crate) fn check_is_local(&self) -> Result<()> {
        match self.kind {
            CallerKind::Local => Ok(()),
            _ => Err(Error::Denied(format!("{} is not on this machine", self.name))),
        }
    }

    fn check_role(&self, is_enough: fn(Role) -> bool) -> Result<()> {
        self.check_expiry()?;
        match self.role() {
            role if is_enough(role) => Ok(()),
            role => Err(Error::Denied(format!(
                "the role of {}, {role}, does not allow this",
                self.name
            ))),
        }
    }

    /// Checks that the caller may speak as `node`, so that a node can take neither another's IND
    /// nor its cancellations.
    pub(crate) fn check_name(&self, node: &NodeName) -> Result<()> {
        let name = &self.name;
        let reason = match &self.kind {
            CallerKind::Peer { reserved_names }
                if reserved_names.iter().any(|it| node.is_under(it)) =>
            {
                format!("node: {node} belongs to a caller with a certificate")
            }
            CallerKind::Certified { grant, .. }
                if grant.role != Role::Administrator && !node.is_under(name) =>
            {
                format!("node: {name} may speak only as {name} or {name}/...")
            }
            _ => return Ok(()),
        };
        Err(Error::Denied(reason))
    }

    fn take_permit(&self, share: &Arc<Share>) -> Result<RequestPermit> {
        if self.allowance.limiter.as_ref().is_some_and(|limiter| limiter.check().is_err()) {
            return Err(Error::Limit(format!("{} is over its rate limit", self.name)));
        }
        share.try_take().ok_or_else(overloaded)
    }

    fn grant(&self) -> Option<&Grant> {
        match &self.kind {
            CallerKind::Certified { grant, .. } => Some(grant),
            _ => None,
        }
    }
}

fn overloaded() -> Error {
    Error::Limit("overloaded: too many requests are in progress".into())
}
