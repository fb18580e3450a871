//! The requests that aucd serves, and what each is told when it fails.

use aucd_model::Error;

use crate::{
    Identity,
    codec::{Group, Header, Message, RequestError, Verdict, application::*, command::*, result},
    cx, s6a,
};

/// A kind of request. Its name is the `kind` label of the metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
pub(crate) enum Procedure {
    AuthenticationInformation,
    UpdateLocation,
    #[strum(serialize = "PurgeUE")]
    PurgeUe,
    Notify,
    CxUserAuthorization,
    CxMultimediaAuth,
    CxServerAssignment,
    CxLocationInfo,
    SwxMultimediaAuth,
    SwxServerAssignment,
}

impl Procedure {
    pub(crate) fn of(header: &Header) -> Result<Self, RequestError> {
        if header.flags & Header::ERROR != 0 {
            return Err(RequestError::new(result::INVALID_HDR_BITS, "a request has no E flag"));
        }
        match (header.application, header.command) {
            (S6A, AUTHENTICATION_INFORMATION) => Ok(Self::AuthenticationInformation),
            (S6A, UPDATE_LOCATION) => Ok(Self::UpdateLocation),
            (S6A, PURGE_UE) => Ok(Self::PurgeUe),
            (S6A, NOTIFY) => Ok(Self::Notify),
            (CX, USER_AUTHORIZATION) => Ok(Self::CxUserAuthorization),
            (CX, MULTIMEDIA_AUTH) => Ok(Self::CxMultimediaAuth),
            (CX, SERVER_ASSIGNMENT) => Ok(Self::CxServerAssignment),
            (CX, LOCATION_INFO) => Ok(Self::CxLocationInfo),
            (SWX, MULTIMEDIA_AUTH) => Ok(Self::SwxMultimediaAuth),
            (SWX, SERVER_ASSIGNMENT) => Ok(Self::SwxServerAssignment),
            (application, _) if application == BASE || SERVED.contains(&application) => Err(
                RequestError::new(result::COMMAND_UNSUPPORTED, "aucd does not serve this command"),
            ),
            _ => Err(RequestError::new(
                result::APPLICATION_UNSUPPORTED,
                "aucd does not serve this application",
            )),
        }
    }

    /// The result for a transient failure. An MME turns either of these into cause 17, network
    /// failure, after which a phone tries again. After DIAMETER_TOO_BUSY the phone would shun the
    /// network.
    pub(crate) fn transient_failure(self) -> Verdict {
        match self {
            Self::AuthenticationInformation => result::AUTHENTICATION_DATA_UNAVAILABLE,
            _ => result::UNABLE_TO_COMPLY,
        }
    }

    /// The result for an error. `unknown_imsi_verdict` is the configured result that sends a phone
    /// away.
    pub(crate) fn verdict_for(self, error: &Error, unknown_imsi_verdict: Verdict) -> Verdict {
        let reaches_phone = matches!(self, Self::AuthenticationInformation | Self::UpdateLocation);
        let is_swx = matches!(self, Self::SwxMultimediaAuth | Self::SwxServerAssignment);
        match error {
            Error::UnknownSubscriber(_) if reaches_phone => unknown_imsi_verdict,
            Error::Barred(_) if reaches_phone => result::ROAMING_NOT_ALLOWED,
            Error::NotAllowed(..) if reaches_phone => result::UNKNOWN_EPS_SUBSCRIPTION,
            Error::Barred(_) | Error::NotAllowed(..) if is_swx => result::NO_NON_3GPP_SUBSCRIPTION,
            Error::UnknownSubscriber(_) | Error::NotFound(_) => result::USER_UNKNOWN,
            Error::Barred(_) | Error::NotAllowed(..) | Error::Denied(_) => {
                result::AUTHORIZATION_REJECTED
            }
            _ => self.transient_failure(),
        }
    }

    pub(crate) fn refuse(
        self,
        local: &Identity,
        request: &Message,
        error: &RequestError,
        out: &mut Vec<u8>,
    ) {
        local.answer(request, error.verdict, out, |out| {
            error.explain(out);
            match self {
                Self::UpdateLocation => s6a::pad_error_ula(out),
                Self::CxMultimediaAuth | Self::SwxMultimediaAuth | Self::SwxServerAssignment => {
                    cx::repeat_identities(Group::lenient(&request.body), out);
                }
                _ => {}
            }
        });
    }
}
