//! The peers that aucd connects to itself, so that they need not wait for their own timer after a
//! restart.

use std::{
    collections::HashMap,
    str::FromStr,
    sync::{Arc, Mutex, PoisonError, Weak},
    time::Duration,
};

use aucd_access::ListenerConfig;
use aucd_aka::Invalid;

use crate::{FrontEnd, Name};

const MIN_RECONNECT_DELAY: Duration = Duration::from_secs(1);
/// The timer Tc of RFC 6733 2.1.
const MAX_RECONNECT_DELAY: Duration = Duration::from_secs(30);

/// A peer in the settings, written `NAME@HOST:PORT`.
#[derive(Clone, Debug)]
pub struct Peer {
    name: Name,
    address: String,
}

impl FromStr for Peer {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let expected =
            || Invalid::new("expected NAME@HOST:PORT, as in mme.localdomain@127.0.0.2:3868");
        let (name, address) = text.split_once('@').ok_or_else(expected)?;
        let (host, port) = address.rsplit_once(':').ok_or_else(expected)?;
        if host.is_empty() || port.parse::<u16>().is_err() {
            return Err(expected());
        }
        Ok(Self { name: name.parse()?, address: address.into() })
    }
}

/// A token that each open connection of a peer holds.
pub(crate) type Presence = Arc<()>;

#[derive(Default)]
pub(crate) struct ConnectedPeers(Mutex<HashMap<String, Weak<()>>>);

impl ConnectedPeers {
    pub(crate) fn register(&self, host: &Name) -> Presence {
        let mut hosts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        hosts.retain(|_, presence| presence.strong_count() > 0);
        let presence = hosts.get(&host.to_lowercase()).and_then(Weak::upgrade).unwrap_or_default();
        hosts.insert(host.to_lowercase(), Arc::downgrade(&presence));
        presence
    }

    fn has(&self, host: &Name) -> bool {
        let hosts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        hosts.get(&host.to_lowercase()).is_some_and(|presence| presence.strong_count() > 0)
    }
}

impl Peer {
    /// Connects to the peer whenever it has no connection, until the drain.
    pub(crate) async fn keep_connected(
        &self,
        front_end: &Arc<FrontEnd>,
        listener_config: &ListenerConfig,
    ) {
        let access = &front_end.access;
        let mut delay = MIN_RECONNECT_DELAY;
        loop {
            let start = tokio::time::Instant::now();
            if front_end.connected.has(&self.name) {
                delay = MIN_RECONNECT_DELAY;
            } else {
                let handle_connection = |accepted| {
                    front_end.clone().handle_connection(accepted, Some(self.name.clone()))
                };
                let dialled = access
                    .dial(listener_config, &self.address, self.name.as_str(), handle_connection)
                    .await;
                if let Err(error) = dialled {
                    tracing::warn!(name = %self.name, address = self.address, %error, "cannot reach a Diameter peer");
                }
                let has_lasted = start.elapsed() > MAX_RECONNECT_DELAY;
                delay = if has_lasted {
                    MIN_RECONNECT_DELAY
                } else {
                    MAX_RECONNECT_DELAY.min(delay * 2)
                };
            }
            if access.draining.run_until_cancelled(tokio::time::sleep(delay)).await.is_none() {
                return;
            }
        }
    }
}
