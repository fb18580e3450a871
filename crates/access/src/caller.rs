//! Who is calling, and what that allows.

use std::{net::IpAddr, num::NonZeroU32, str::FromStr, sync::Arc, time::SystemTime};

use aucd_aka::{Invalid, NetworkName, Plmn, named_enum};
use aucd_store::NodeName;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use tonic::{Request, Status};

use crate::{
    Settings, parse,
    share::{Pool, Share},
    status::Refusal,
};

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

/// Requests of operators in progress.
const OPERATORS_REQUESTS: usize = 1024;
/// Requests whose message has not arrived yet.
const UNFINISHED_REQUESTS: usize = 32_768;

/// What one caller may use, on all its connections.
pub(crate) struct Allowance {
    limiter: Option<DefaultDirectRateLimiter>,
    pub(crate) connections: Arc<Share>,
    pub(crate) unfinished: Arc<Share>,
    /// Serving nodes have places of their own, so that operators cannot crowd them out.
    pub(crate) serving: Arc<Share>,
    pub(crate) operating: Arc<Share>,
    pub(crate) watches: Arc<Share>,
}

pub(crate) struct Callers {
    grants: Vec<(Arc<Grant>, Arc<Allowance>)>,
    /// Without certificates callers cannot be told apart, so they share one.
    plaintext: Arc<Allowance>,
}

impl Callers {
    pub(crate) fn new(settings: &Settings, centre: &aucd_centre::Settings) -> Self {
        let connections = Pool::new(settings.connections);
        let unfinished = Pool::new(UNFINISHED_REQUESTS);
        let serving = Pool::new(centre.queue);
        let operating = Pool::new(OPERATORS_REQUESTS);
        let allowance = |rate: Option<u32>, part: fn(&Arc<Pool>) -> Arc<Share>| {
            let rate = NonZeroU32::new(rate.unwrap_or(settings.requests_per_second));
            Arc::new(Allowance {
                limiter: rate.map(|rate| RateLimiter::direct(Quota::per_second(rate))),
                connections: part(&connections),
                unfinished: part(&unfinished),
                serving: part(&serving),
                operating: part(&operating),
                watches: Pool::new(centre.nodes_per_caller()).whole(),
            })
        };
        let grants = settings.grants.iter().map(|grant| {
            (Arc::new(grant.clone()), allowance(grant.requests_per_second, Pool::share))
        });
        Self { grants: grants.collect(), plaintext: allowance(None, Pool::whole) }
    }

    pub(crate) fn plaintext(&self, address: IpAddr) -> Option<Caller> {
        let name = address.to_string().parse().ok()?;
        Some(Caller { name, certified: None, allowance: self.plaintext.clone() })
    }

    /// The first grant that matches one of the certificate's names.
    pub(crate) fn certified(&self, names: &[String], expiry: SystemTime) -> Option<Caller> {
        let matches =
            |grant: &Grant| names.iter().any(|it| it.eq_ignore_ascii_case(&grant.certificate));
        let (grant, allowance) = self.grants.iter().find(|(grant, _)| matches(grant))?.clone();
        Some(Caller { name: grant.name.clone(), certified: Some((grant, expiry)), allowance })
    }
}

/// The other end of a connection.
pub(crate) struct Caller {
    pub(crate) name: NodeName,
    certified: Option<(Arc<Grant>, SystemTime)>,
    pub(crate) allowance: Arc<Allowance>,
}

impl Caller {
    /// The caller that the gate has let through, and its message.
    pub(crate) fn of<T>(request: Request<T>) -> Result<(Arc<Self>, T), Refusal> {
        let (_, mut extensions, message) = request.into_parts();
        let caller = extensions.remove::<Arc<Self>>();
        Ok((caller.ok_or_else(|| Status::permission_denied("the caller is unknown"))?, message))
    }

    pub(crate) fn role(&self) -> Role {
        self.grant().map_or(Role::Administrator, |grant| grant.role)
    }

    /// Of its certificate.
    pub(crate) fn expiry(&self) -> Option<SystemTime> {
        self.certified.as_ref().map(|(_, expiry)| *expiry)
    }

    pub(crate) fn has_expired(&self) -> bool {
        self.expiry().is_some_and(|expiry| expiry < SystemTime::now())
    }

    pub(crate) fn is_within_rate(&self) -> bool {
        self.allowance.limiter.as_ref().is_none_or(|limiter| limiter.check().is_ok())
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
