//! What each request means to the centre.

use std::sync::Arc;

use aucd_access::{Access, Caller, EapAkaVectors, Meter, Outcome, Triplets};
use aucd_centre::{Centre, Count, VectorRequest};
use aucd_model::{ErrorKind, Result};

use crate::codec::{Request, RequestKind, encode_quintet, encode_triplet};

pub(crate) struct Procedures {
    centre: Arc<Centre>,
    caller: Arc<Caller>,
    aka_prime: bool,
    meters: [Meter; 3],
}

impl Procedures {
    pub(crate) fn new(centre: Arc<Centre>, access: &Access, aka_prime: bool) -> Result<Self> {
        let meters =
            ["AkaAuth", "SimAuth", "AkaAuts"].map(|kind| access.metrics.meter("hostapd", kind));
        Ok(Self {
            centre,
            caller: access.callers.local("hostapd".parse()?, "hostapd"),
            aka_prime,
            meters,
        })
    }

    pub(crate) async fn answer(&self, request: Request) -> Option<String> {
        let timing = self.meter(&request).start(None);
        let result = self.call_centre(request).await;
        timing.finish(Outcome::of(&result));
        let values = result.inspect_err(|error| tracing::debug!(%error, "hostapd request refused"));
        request.reply(values.ok().as_deref())
    }

    pub(crate) fn reject(&self, request: Request) -> Option<String> {
        self.meter(&request).count(ErrorKind::ResourceExhausted);
        request.reply(None)
    }

    fn meter(&self, request: &Request) -> &Meter {
        let [aka, sim, auts] = &self.meters;
        match request.kind {
            RequestKind::Quintet => aka,
            RequestKind::Triplets(_) => sim,
            RequestKind::Resynchronisation(_) => auts,
        }
    }

    /// hostapd keeps no unused vectors, so all who use the socket count as one node.
    async fn call_centre(&self, Request { imsi, kind }: Request) -> Result<String> {
        let serving = self.caller.serve(None)?;
        // The other protocols check packet access when a node registers, which hostapd never does.
        self.centre.registration().packet_subscription(&serving, imsi).await?;
        let sync_failure = match kind {
            RequestKind::Triplets(count) => {
                let triplets = self
                    .centre
                    .authentication()
                    .triplets(serving.may_get(Triplets)?, imsi, Count::new(count)?)
                    .await?;
                return Ok(triplets.iter().map(encode_triplet).collect::<Vec<_>>().join(" "));
            }
            RequestKind::Quintet => None,
            RequestKind::Resynchronisation(failure) => Some(failure),
        };
        let request = VectorRequest { imsi, count: Count::ONE, sync_failure };
        let batch = match self.aka_prime {
            true => {
                self.centre
                    .authentication()
                    .separated_quintets(serving.may_get_separated()?, request)
                    .await?
            }
            false => {
                self.centre
                    .authentication()
                    .eap_aka_vectors(serving.may_get(EapAkaVectors)?, request)
                    .await?
            }
        };
        Ok(batch.vectors.iter().map(encode_quintet).collect())
    }
}
