//! A node's client of aucd.

use aucd_aka::{EpsVector, Imsi, Invalid, Plmn, Quintet, SyncFailure};
use aucd_api::{
    self as api, authentication_service_client::AuthenticationServiceClient as Authentication,
    temporary_key_service_client::TemporaryKeyServiceClient,
};
use aucd_client::was_never_sent;
use prost::Message;
use tonic::{Response, Status, transport::Channel};

use crate::{
    FailureReport, Kind, Vector,
    temporary_key::{KeyRequest, Limits, TemporaryKey},
};

#[derive(Clone, Debug)]
pub struct Home {
    channel: Channel,
    node: String,
    kind: Kind,
    traffic: Traffic,
}

/// Requests and responses together, and their size without the framing of gRPC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub messages: u64,
    pub bytes: u64,
}

impl Traffic {
    fn count<M: Message>(&mut self, message: M) -> M {
        self.messages += 1;
        self.bytes += message.encoded_len() as u64;
        message
    }
}

impl Home {
    /// `node` is the name that decides this node's IND, and its address in failure reports.
    pub fn new(channel: Channel, node: &str, kind: Kind) -> Self {
        Self { channel, node: node.into(), kind, traffic: Traffic::default() }
    }

    /// Quintets or EPS vectors, as the kind of node needs. A `count` of zero means five.
    pub async fn vectors(
        &mut self,
        imsi: Imsi,
        count: u32,
        sync_failure: Option<SyncFailure>,
    ) -> Result<Vec<Vector>, Status> {
        let (imsi, node) = (imsi.to_string(), self.node.clone());
        let sync_failure = sync_failure
            .map(|it| api::SyncFailure { rand: it.rand.0.into(), auts: it.auts.0.into() });
        let vectors: Result<_, _> = if let Kind::Mme(plmn) = &self.kind {
            let request = api::GetEpsVectorsRequest {
                imsi,
                count,
                node,
                serving_plmn: network(plmn),
                sync_failure,
            };
            let call = |channel, request| async {
                Authentication::new(channel).get_eps_vectors(request).await
            };
            self.exchange(request, call).await?.vectors.iter().map(eps_vector).collect()
        } else {
            let domain =
                if self.kind == Kind::Vlr { api::Domain::Cs } else { api::Domain::Ps }.into();
            let request = api::GetQuintetsRequest { imsi, domain, count, node, sync_failure };
            let call = |channel, request| async {
                Authentication::new(channel).get_quintets(request).await
            };
            self.exchange(request, call).await?.quintets.iter().map(Vector::try_from).collect()
        };
        vectors.map_err(malformed)
    }

    pub async fn report(&mut self, report: &FailureReport) -> Result<(), Status> {
        let request = api::ReportFailureRequest {
            imsi: report.imsi.to_string(),
            cause: report.cause.into(),
            access_type: report.access_type.into(),
            reattempt: report.reattempt,
            node_address: self.node.clone(),
            rand: report.rand.0.into(),
        };
        let call =
            |channel, request| async { Authentication::new(channel).report_failure(request).await };
        self.exchange(request, call).await.map(drop)
    }

    /// Asks for a temporary key. This is experimental: see [`crate::temporary_key`].
    pub async fn temporary_key(
        &mut self,
        request: &KeyRequest,
        serving: &Plmn,
    ) -> Result<TemporaryKey, Status> {
        let request = api::GetTemporaryKeyRequest {
            imsi: request.imsi.to_string(),
            rand1: request.rand1.0.into(),
            mac_ms: request.mac_ms.expose().into(),
            serving_plmn: network(serving),
        };
        let call = |channel, request| async {
            TemporaryKeyServiceClient::new(channel).get_temporary_key(request).await
        };
        let it = self.exchange(request, call).await?;
        let (k_temp, limits) =
            (it.k_temp[..].try_into(), Limits { uses: it.uses, seconds: it.seconds });
        k_temp
            .and_then(|k_temp| TemporaryKey::from_parts(&it.autn_hn, k_temp, limits))
            .map_err(malformed)
    }

    /// What this client has exchanged so far.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    /// aucd retires a connection now and then. tonic fails a call that it had not yet sent on
    /// it, so that call is made again.
    async fn exchange<Q: Message + Clone, A: Message, F>(
        &mut self,
        request: Q,
        call: impl Fn(Channel, Q) -> F,
    ) -> Result<A, Status>
    where
        F: Future<Output = Result<Response<A>, Status>>,
    {
        let request = self.traffic.count(request);
        let response = match call(self.channel.clone(), request.clone()).await {
            Err(status) if was_never_sent(&status) => call(self.channel.clone(), request).await,
            response => response,
        };
        Ok(self.traffic.count(response?.into_inner()))
    }
}

fn network(plmn: &Plmn) -> Option<api::Plmn> {
    Some(api::Plmn { mcc: plmn.mcc().into(), mnc: plmn.mnc().into() })
}

impl TryFrom<&api::Quintet> for Vector {
    type Error = Invalid;

    fn try_from(message: &api::Quintet) -> Result<Self, Invalid> {
        Ok(Self::Umts(Quintet {
            rand: message.rand[..].try_into()?,
            xres: message.xres[..].try_into()?,
            ck: message.ck[..].try_into()?,
            ik: message.ik[..].try_into()?,
            autn: message.autn[..].try_into()?,
        }))
    }
}

fn eps_vector(it: &api::EpsVector) -> Result<Vector, Invalid> {
    let (rand, xres, autn) =
        (it.rand[..].try_into()?, it.xres[..].try_into()?, it.autn[..].try_into()?);
    Ok(Vector::Eps(EpsVector { rand, xres, autn, kasme: it.kasme[..].try_into()? }))
}

fn malformed(why: Invalid) -> Status {
    Status::internal(format!("the home network's answer is malformed: {why}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_that_has_timed_out_is_not_repeated() {
        let status = Status::from_error(Box::new(tonic::TimeoutExpired(())));
        assert_eq!((status.code(), was_never_sent(&status)), (tonic::Code::Cancelled, false));
    }
}
