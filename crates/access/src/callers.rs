//! Everyone who may call, and what each may use of the daemon.

use std::{
    collections::HashMap,
    net::IpAddr,
    num::NonZeroU32,
    sync::{Arc, Mutex, PoisonError, Weak},
    time::SystemTime,
};

use aucd_model::NodeName;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};

use crate::{
    Caller, Grant,
    caller::CallerKind,
    share::{Pool, Share},
};

/// The limit on operators' requests in progress.
const MAX_OPERATOR_REQUESTS: usize = 1024;
/// The limit on requests whose message has not arrived yet.
const MAX_WAITING_REQUESTS: usize = 32_768;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The limit on connections of callers with certificates.
    pub connections: usize,
    /// The limit on serving nodes' requests in progress.
    pub requests: usize,
    /// The limit on one caller's streams of events.
    pub watches: usize,
    /// The rate limit of a caller whose grant gives none. Zero means no limit.
    pub requests_per_second: u32,
}

/// What one caller may use, on all its connections.
pub(crate) struct Allowance {
    pub(crate) limiter: Option<DefaultDirectRateLimiter>,
    pub(crate) connections: Arc<Share>,
    pub(crate) waiting: Arc<Share>,
    /// Serving nodes have a pool of their own, so that operators cannot use up their permits.
    pub(crate) serving: Arc<Share>,
    pub(crate) operating: Arc<Share>,
    pub(crate) watches: Arc<Share>,
}

struct Pools {
    connections: Arc<Pool>,
    waiting: Arc<Pool>,
    serving: Arc<Pool>,
    operating: Arc<Pool>,
    watches_per_caller: usize,
}

impl Pools {
    fn allowance(&self, rate: u32, part: fn(&Arc<Pool>) -> Arc<Share>) -> Arc<Allowance> {
        Arc::new(Allowance {
            limiter: NonZeroU32::new(rate).map(|rate| RateLimiter::direct(Quota::per_second(rate))),
            connections: part(&self.connections),
            waiting: part(&self.waiting),
            serving: part(&self.serving),
            operating: part(&self.operating),
            watches: Pool::new(self.watches_per_caller).whole(),
        })
    }
}

pub struct Callers {
    pools: Pools,
    grants: Vec<(Arc<Grant>, Arc<Allowance>)>,
    reserved_names: Arc<[NodeName]>,
    /// Without certificates, administrators cannot be told apart, so they share this allowance.
    administrators: Arc<Allowance>,
    peers: Mutex<HashMap<IpAddr, Weak<Allowance>>>,
}

impl Callers {
    pub fn new(grants: Vec<Grant>, limits: Limits) -> Self {
        let pools = Pools {
            connections: Pool::new(limits.connections),
            waiting: Pool::new(MAX_WAITING_REQUESTS),
            serving: Pool::new(limits.requests),
            operating: Pool::new(MAX_OPERATOR_REQUESTS),
            watches_per_caller: limits.watches,
        };
        let reserved_names = grants.iter().map(|grant| grant.name.clone()).collect();
        let grants = grants.into_iter().map(|grant| {
            let rate = grant.requests_per_second.unwrap_or(limits.requests_per_second);
            (Arc::new(grant), pools.allowance(rate, Pool::share))
        });
        Self {
            grants: grants.collect(),
            reserved_names,
            administrators: pools.allowance(limits.requests_per_second, Pool::whole),
            peers: Mutex::default(),
            pools,
        }
    }

    /// The daemon itself as a caller. Its requests do not count against any other caller's rate.
    pub fn itself(&self, name: NodeName) -> Arc<Caller> {
        Caller::new(name, "none", CallerKind::Administrator, self.pools.allowance(0, Pool::whole))
    }

    /// An administrator with no certificate: a gRPC caller in clear.
    pub fn administrator(&self, name: NodeName, protocol: &'static str) -> Arc<Caller> {
        Caller::new(name, protocol, CallerKind::Administrator, self.administrators.clone())
    }

    /// A serving node that is trusted because it may write to a socket file.
    pub fn local(&self, name: NodeName, protocol: &'static str) -> Arc<Caller> {
        Caller::new(name, protocol, CallerKind::Local, self.pools.allowance(0, Pool::share))
    }

    /// A serving node that is trusted for its address. Each address has a share, and no rate limit.
    pub fn peer(&self, address: IpAddr, protocol: &'static str) -> Arc<Caller> {
        let mut peers = self.peers.lock().unwrap_or_else(PoisonError::into_inner);
        let allowance = peers.get(&address).and_then(Weak::upgrade).unwrap_or_else(|| {
            peers.retain(|_, allowance| allowance.strong_count() > 0);
            let allowance = self.pools.allowance(0, Pool::share);
            peers.insert(address, Arc::downgrade(&allowance));
            allowance
        });
        let kind = CallerKind::Peer { reserved_names: self.reserved_names.clone() };
        Caller::new(address.into(), protocol, kind, allowance)
    }

    /// The caller named by the first grant that matches one of the certificate's names.
    pub(crate) fn certified(
        &self,
        names: &[String],
        expiry: SystemTime,
        protocol: &'static str,
    ) -> Option<Arc<Caller>> {
        let matches =
            |grant: &Grant| names.iter().any(|it| it.eq_ignore_ascii_case(&grant.certificate));
        let (grant, allowance) = self.grants.iter().find(|(grant, _)| matches(grant))?.clone();
        Some(Caller::new(
            grant.name.clone(),
            protocol,
            CallerKind::Certified { grant, expiry },
            allowance,
        ))
    }
}
