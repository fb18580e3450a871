//! Who is calling, and what that allows.

use std::{net::IpAddr, num::NonZeroU32, str::FromStr, sync::Arc, time::SystemTime};

use aucd_aka::{Invalid, NetworkName, Plmn, named_enum};
use aucd_store::NodeName;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use tonic::{Request, Status};

use crate::{parse, status::Refusal};

named_enum! {
    pub enum Role {
        /// Gets vectors, reports failures and keeps locations.
        ServingNode = (1, "serving-node"),
        /// May do everything.
        Administrator = (2, "administrator"),
        /// Gets and lists, and sees no vector.
        ReadOnly = (3, "read-only"),
    }
}

named_enum! {
    pub enum VectorKind {
        Quintet = (1, "quintet"),
        Triplet = (2, "triplet"),
        Eps = (3, "eps"),
        FiveG = (4, "five-g"),
        EapAkaPrime = (5, "eap-aka-prime"),
        TemporaryKey = (6, "temporary-key"),
    }
}

/// A network for which a caller may get keys.
#[derive(Clone, Debug)]
pub enum Network {
    /// It covers its 5G serving network name too.
    Plmn(Plmn),
    Name(NetworkName),
}

impl FromStr for Network {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.bytes().all(|c| c.is_ascii_digit() || b"-/".contains(&c)) {
            true => text.parse().map(Self::Plmn),
            false => text.parse().map(Self::Name),
        }
    }
}

/// What the settings allow the holder of a certificate.
#[derive(Clone, Debug)]
pub struct Grant {
    pub name: NodeName,
    /// A DNS name or the common name in the certificate.
    pub certificate: String,
    pub role: Role,
    /// `None` is all.
    pub vectors: Option<Vec<VectorKind>>,
    /// `None` is all.
    pub networks: Option<Vec<Network>>,
    pub requests_per_second: Option<u32>,
}

type Limiter = Option<Arc<DefaultDirectRateLimiter>>;

/// The grants, each with one rate limiter for all its connections.
pub(crate) struct Callers {
    grants: Vec<(Arc<Grant>, Limiter)>,
    /// Without certificates callers cannot be told apart, so they share one.
    plaintext: Limiter,
}

impl Callers {
    pub(crate) fn new(grants: Vec<Grant>, usual_rate: u32) -> Self {
        let limiter = |rate| {
            NonZeroU32::new(rate).map(|it| Arc::new(RateLimiter::direct(Quota::per_second(it))))
        };
        let grants = grants.into_iter().map(|grant| {
            let limiter = limiter(grant.requests_per_second.unwrap_or(usual_rate));
            (Arc::new(grant), limiter)
        });
        Self { grants: grants.collect(), plaintext: limiter(usual_rate) }
    }

    pub(crate) fn plaintext(&self, address: IpAddr) -> Option<Caller> {
        let name = address.to_string().parse().ok()?;
        Some(Caller { name, certified: None, limiter: self.plaintext.clone() })
    }

    /// The first grant that matches one of the certificate's names.
    pub(crate) fn certified(&self, names: &[String], expiry: SystemTime) -> Option<Caller> {
        let matches =
            |grant: &Grant| names.iter().any(|it| it.eq_ignore_ascii_case(&grant.certificate));
        let (grant, limiter) = self.grants.iter().find(|(grant, _)| matches(grant))?.clone();
        Some(Caller { name: grant.name.clone(), certified: Some((grant, expiry)), limiter })
    }
}

/// The other end of a connection.
pub(crate) struct Caller {
    pub(crate) name: NodeName,
    certified: Option<(Arc<Grant>, SystemTime)>,
    limiter: Limiter,
}

/// What the listener attaches to each request: `None` for a certificate that has no grant.
#[derive(Clone)]
pub(crate) struct Peer(pub(crate) Option<Arc<Caller>>);

impl Caller {
    /// The caller that the gate has let through, and its message.
    pub(crate) fn of<T>(request: Request<T>) -> Result<(Arc<Self>, T), Refusal> {
        let (_, mut extensions, message) = request.into_parts();
        let caller = extensions.remove::<Peer>().and_then(|peer| peer.0);
        Ok((caller.ok_or_else(|| Status::permission_denied("the caller is unknown"))?, message))
    }

    pub(crate) fn role(&self) -> Role {
        self.grant().map_or(Role::Administrator, |grant| grant.role)
    }

    /// A connection can outlast its certificate.
    pub(crate) fn has_expired(&self) -> bool {
        self.certified.as_ref().is_some_and(|(_, expiry)| *expiry < SystemTime::now())
    }

    pub(crate) fn is_within_rate(&self) -> bool {
        self.limiter.as_ref().is_none_or(|limiter| limiter.check().is_ok())
    }

    pub(crate) fn may_get(&self, kind: VectorKind) -> bool {
        self.grant().and_then(|grant| grant.vectors.as_ref()).is_none_or(|it| it.contains(&kind))
    }

    /// The node for which a request speaks. A serving node can speak only for itself and for
    /// names under its own, so it can take neither another's IND nor its cancellations.
    pub(crate) fn node(&self, claimed: &str) -> Result<Option<NodeName>, Refusal> {
        if claimed.is_empty() {
            return Ok(self.grant().map(|grant| grant.name.clone()));
        }
        let node: NodeName = parse::text("node", claimed)?;
        if self.role() != Role::Administrator && !node.is_under(&self.name) {
            let name = &self.name;
            let reason = format!("node: {name} may speak only as {name} or {name}/...");
            return Err(Status::permission_denied(reason).into());
        }
        Ok(Some(node))
    }

    pub(crate) fn check_plmn(&self, plmn: &Plmn) -> Result<(), Refusal> {
        self.check_network(|allowed| matches!(allowed, Network::Plmn(it) if it == plmn))
    }

    pub(crate) fn check_network_name(&self, name: &NetworkName) -> Result<(), Refusal> {
        self.check_network(|allowed| match allowed {
            Network::Plmn(plmn) => plmn.serving_network_name() == *name,
            Network::Name(it) => it == name,
        })
    }

    fn check_network(&self, matches: impl Fn(&Network) -> bool) -> Result<(), Refusal> {
        let allowed = self.grant().and_then(|grant| grant.networks.as_ref());
        if allowed.is_none_or(|networks| networks.iter().any(matches)) {
            return Ok(());
        }
        Err(Status::permission_denied(format!("{} does not serve this network", self.name)).into())
    }

    fn grant(&self) -> Option<&Grant> {
        self.certified.as_ref().map(|(grant, _)| &**grant)
    }
}
