//! The backend of one connection, which takes its work to the centre.

use std::sync::{Arc, OnceLock};

use aucd_access::{Caller, Outcome, Serving, driver::Backend};
use aucd_aka::Imsi;
use aucd_centre::{Centre, Watcher};
use aucd_model::{Error, ErrorKind, FailureReport, Location, LocationKind};

use crate::{
    FrontEnd, Identity, Name,
    codec::{Group, Message, RequestError, Verdict, Writer, avp, result},
    connection::{Answer, Connection, Work},
    cx,
    peers::Presence,
    procedure::Procedure,
    s6a, swx,
};

/// A request whose sender has been given a permit.
pub(crate) struct Call<'a> {
    pub(crate) centre: &'a Centre,
    pub(crate) serving: Serving,
    pub(crate) sender: Identity,
    pub(crate) avps: Group<'a>,
    pub(crate) ims_domain: Option<&'a Name>,
}

impl Call<'_> {
    pub(crate) fn is_from(&self, kind: LocationKind, location: &Location) -> bool {
        let contact = self.sender.to_contact(&[]).ok();
        self.serving.node().is_some_and(|node| location.is_at(kind, node, contact.as_ref()))
    }

    pub(crate) async fn purge(&self, imsi: Imsi, kind: LocationKind) -> Result<(), Error> {
        self.centre
            .registration()
            .purge(&self.serving, imsi, kind, Some(self.sender.to_contact(&[])?))
            .await
    }

    pub(crate) async fn report_failure(&self, imsi: Imsi) -> Result<(), Error> {
        let report = FailureReport::bare(imsi, self.serving.node().cloned());
        self.centre.authentication().report_failure(&self.serving, report).await.map(drop)
    }
}

pub(crate) struct Reply {
    pub(crate) verdict: Verdict,
    pub(crate) avps: Vec<u8>,
}

impl Reply {
    pub(crate) fn success(write: impl FnOnce(&mut Writer)) -> Self {
        let mut avps = Vec::with_capacity(1024);
        write(&mut Writer(&mut avps));
        Self { verdict: result::SUCCESS, avps }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error(transparent)]
    Refused(#[from] RequestError),
    #[error(transparent)]
    Centre(#[from] Error),
}

pub(crate) struct Session {
    pub(crate) front_end: Arc<FrontEnd>,
    pub(crate) caller: Arc<Caller>,
    pub(crate) watcher: Watcher,
    pub(crate) presence: OnceLock<Presence>,
}

impl Session {
    fn count_cancellation(&self, is_ok: bool) {
        self.front_end.access.metrics.count_call("diameter", "cancellation", is_ok);
    }

    async fn answer(&self, procedure: Procedure, request: &Message) -> Vec<u8> {
        let FrontEnd { local, meters, settings, .. } = &*self.front_end;
        let timing = meters[procedure as usize].start(None);
        let (error, kind) = match self.call_centre(procedure, request).await {
            Ok(Reply { verdict, avps }) => {
                timing.finish(Outcome::Served);
                let mut answer = Vec::with_capacity(request.body.len() + avps.len() + 128);
                local.identity.answer(request, verdict, &mut answer, |out| out.raw(&avps));
                return answer;
            }
            Err(Failure::Refused(error)) => match error.verdict {
                result::USER_UNKNOWN
                | result::IDENTITY_NOT_REGISTERED
                | result::UNKNOWN_SERVING_NODE => (error, ErrorKind::NotFound),
                _ => (error, ErrorKind::InvalidArgument),
            },
            Err(Failure::Centre(error)) => {
                let verdict = procedure.verdict_for(&error, settings.for_stranger);
                (RequestError::new(verdict, error.to_string()), error.kind())
            }
        };
        timing.finish(Outcome::Failed(kind));
        tracing::debug!(error = %error, caller = %self.caller.name(), "Diameter request refused");
        let mut answer = Vec::new();
        procedure.refuse(&local.identity, request, &error, &mut answer);
        answer
    }

    async fn call_centre(&self, procedure: Procedure, request: &Message) -> Result<Reply, Failure> {
        let avps = request.avps()?.check_mandatory()?;
        avps.required(avp::SESSION_ID)?;
        // Behind a relay, the sender is not the connection's peer.
        let sender = Identity::of_sender(avps)?;
        let node = self.caller.name_for(&sender.host.to_lowercase())?;
        let serving = self.caller.serve(Some(node.clone()))?;
        self.watcher.add(&self.caller.listen_as(node)?)?;
        let ims_domain = self.front_end.settings.ims_domain.as_ref();
        let call = Call { centre: &self.front_end.centre, serving, sender, avps, ims_domain };
        match procedure {
            Procedure::AuthenticationInformation => s6a::authenticate(&call).await,
            Procedure::UpdateLocation => s6a::update_location(&call).await,
            // The rarer requests are boxed, to keep the future of the common ones small.
            Procedure::PurgeUe => Box::pin(s6a::purge(&call)).await,
            Procedure::Notify => Box::pin(s6a::notify(&call)).await,
            Procedure::CxUserAuthorization => Box::pin(cx::authorize(&call)).await,
            Procedure::CxMultimediaAuth => Box::pin(cx::authenticate(&call)).await,
            Procedure::CxServerAssignment => Box::pin(cx::assign_server(&call)).await,
            Procedure::CxLocationInfo => Box::pin(cx::locate(&call)).await,
            Procedure::SwxMultimediaAuth => Box::pin(swx::authenticate(&call)).await,
            Procedure::SwxServerAssignment => Box::pin(swx::assign_server(&call)).await,
        }
    }
}

impl Backend<Connection> for Session {
    async fn serve(&self, work: Work) -> Answer {
        match work {
            Work::Serve(procedure, request) => {
                return Answer::Served(self.answer(procedure, &request).await);
            }
            Work::Open(host, node) => {
                self.presence.get_or_init(|| self.front_end.connected.register(&host));
                return Answer::Other(self.watcher.add(&node));
            }
            Work::Confirm(cancellation) => {
                self.count_cancellation(true);
                self.watcher.confirm(cancellation);
            }
            Work::Retry(cancellation) => {
                self.count_cancellation(false);
                self.watcher.retry(&cancellation);
            }
            Work::CountRejected(procedure) => {
                self.front_end.meters[procedure as usize].count(ErrorKind::Unavailable);
            }
            Work::CountUnknown => self.front_end.unknown.count(ErrorKind::InvalidArgument),
        }
        Answer::Other(Ok(()))
    }

    fn is_ready(&self) -> bool {
        self.front_end.centre.monitoring().is_ready()
    }
}
