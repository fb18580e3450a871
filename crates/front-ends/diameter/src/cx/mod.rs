//! Cx (TS 29.228 and TS 29.229): the requests of an I-CSCF and an S-CSCF.

mod assignment;
mod user;
mod user_data;

use aucd_access::ImsVectors;
use aucd_centre::{Count, VectorRequest};
use aucd_model::{Cancellation, Error, LocationKind, SipUri};

use self::{
    assignment::{Assignment, State, assign},
    user::User,
    user_data::user_data,
};
use crate::{
    challenge::{read_item, write_items},
    codec::{Group, RequestError, Verdict, Writer, avp, result},
    session::{Call, Failure, Reply},
};

const SCHEME: &str = "Digest-AKAv1-MD5";

/// Server-Assignment-Type (TS 29.229 6.3.15), which SWx shares.
pub(crate) mod assignment_type {
    pub(crate) const NO_ASSIGNMENT: u32 = 0;
    pub(crate) const REGISTRATION: u32 = 1;
    pub(crate) const RE_REGISTRATION: u32 = 2;
    pub(crate) const UNREGISTERED_USER: u32 = 3;
    pub(crate) const TIMEOUT_DEREGISTRATION: u32 = 4;
    pub(crate) const TIMEOUT_KEEPING_NAME: u32 = 6;
    pub(crate) const USER_KEEPING_NAME: u32 = 7;
    pub(crate) const AUTHENTICATION_FAILURE: u32 = 9;
    pub(crate) const AUTHENTICATION_TIMEOUT: u32 = 10;
    pub(crate) const TOO_MUCH_DATA: u32 = 11;
    pub(crate) const AAA_USER_DATA_REQUEST: u32 = 12;
    pub(crate) const PGW_UPDATE: u32 = 13;
}

/// A reply that names the assigned S-CSCF. With none, the I-CSCF picks one from its own table.
fn reply_with_server(verdict: Verdict, assignment: Option<Assignment>) -> Reply {
    let write = |out: &mut Writer| {
        assignment.iter().for_each(|it| out.octets(avp::SERVER_NAME, it.server_name))
    };
    Reply { verdict, ..Reply::success(write) }
}

fn not_registered() -> Failure {
    RequestError::new(result::IDENTITY_NOT_REGISTERED, "the subscriber is not registered").into()
}

/// Serves a UAR (TS 29.228 6.1.1).
pub(crate) async fn authorize(call: &Call<'_>) -> Result<Reply, Failure> {
    const DE_REGISTRATION: u32 = 1;
    const CAPABILITIES: u32 = 2;
    let purpose = call.avps.number(avp::USER_AUTHORIZATION_TYPE)?;
    let user = User::of(call).await?;
    user.check_admitted(call)?;
    Ok(match (purpose, Assignment::of(&user)) {
        (Some(DE_REGISTRATION), None) => return Err(not_registered()),
        (Some(DE_REGISTRATION), assignment) => reply_with_server(result::SUCCESS, assignment),
        (Some(CAPABILITIES), _) => reply_with_server(result::SUCCESS, None),
        (_, None) => reply_with_server(result::FIRST_REGISTRATION, None),
        (_, assignment) => reply_with_server(result::SUBSEQUENT_REGISTRATION, assignment),
    })
}

/// Serves an LIR (TS 29.228 6.1.4).
pub(crate) async fn locate(call: &Call<'_>) -> Result<Reply, Failure> {
    let user = User::of(call).await?;
    let has_services = !user.subscription.plan.application_servers.is_empty();
    match Assignment::of(&user) {
        _ if user.check_admitted(call).is_err() => Err(not_registered()),
        Some(assignment) if assignment.state == State::Registered || has_services => {
            Ok(reply_with_server(result::SUCCESS, Some(assignment)))
        }
        None if has_services => Ok(reply_with_server(result::UNREGISTERED_SERVICE, None)),
        _ => Err(not_registered()),
    }
}

/// Serves a MAR (TS 29.228 6.3.1). It gets one vector, since Kamailio loses all but the last.
pub(crate) async fn authenticate(call: &Call<'_>) -> Result<Reply, Failure> {
    let (scheme, sync_failure) = read_item(call.avps)?;
    let server_name: SipUri = call.avps.required(avp::SERVER_NAME)?.parse()?;
    call.avps.required(avp::USER_NAME)?;
    let permit = call.serving.may_get(ImsVectors)?;
    let user = User::of(call).await?;
    user.check_admitted(call)?;
    if ![SCHEME, "unknown"].iter().any(|known| known.eq_ignore_ascii_case(scheme)) {
        let reason = format!("aucd has only {SCHEME}, and no password");
        return Err(RequestError::new(result::AUTH_SCHEME_NOT_SUPPORTED, reason).into());
    }
    if Assignment::of(&user).is_none_or(|it| it.server_name != server_name.as_str()) {
        assign(call, &user, &server_name, State::Pending).await?;
    }
    let request = VectorRequest { imsi: user.subscription.imsi, count: Count::ONE, sync_failure };
    let batch = call.centre.authentication().ims_vectors(permit, request).await?;
    Ok(Reply::success(|out| {
        repeat_identities(call.avps, out);
        write_items(SCHEME, &batch.vectors, out);
    }))
}

/// Copies the request's user identities, which Kamailio needs in every MAA, even an error.
pub(crate) fn repeat_identities(request: Group, out: &mut Writer) {
    for kind in [avp::USER_NAME, avp::PUBLIC_IDENTITY] {
        request.all(kind).take(1).for_each(|given| out.octets(kind, given.data));
    }
}

/// Serves a SAR (TS 29.228 6.1.2).
pub(crate) async fn assign_server(call: &Call<'_>) -> Result<Reply, Failure> {
    use assignment_type::*;
    let purpose = call.avps.required(avp::SERVER_ASSIGNMENT_TYPE)?.number()?;
    let server_name: SipUri = call.avps.required(avp::SERVER_NAME)?.parse()?;
    let user = User::of(call).await?;
    let assignment = Assignment::of(&user);
    let state = assignment.as_ref().map(|it| it.state);
    let is_assigned = assignment.as_ref().is_some_and(|it| it.server_name == server_name.as_str());
    let new_state = match purpose {
        REGISTRATION | RE_REGISTRATION => Some(State::Registered),
        UNREGISTERED_USER if state == Some(State::Registered) && !is_assigned => {
            return Ok(reply_with_server(result::IDENTITY_ALREADY_REGISTERED, assignment));
        }
        UNREGISTERED_USER => Some(State::Unregistered),
        NO_ASSIGNMENT if is_assigned => None,
        TIMEOUT_DEREGISTRATION..=TOO_MUCH_DATA => {
            // A failed authentication, which anyone can cause, must not end a registration.
            let is_failure = matches!(purpose, AUTHENTICATION_FAILURE | AUTHENTICATION_TIMEOUT);
            if !is_failure || state == Some(State::Pending) {
                call.purge(user.subscription.imsi, LocationKind::SCscf).await?;
            }
            if purpose == AUTHENTICATION_FAILURE {
                call.report_failure(user.subscription.imsi).await?;
            }
            let wants_name_kept = matches!(purpose, TIMEOUT_KEEPING_NAME | USER_KEEPING_NAME);
            return Ok(reply_with_server(
                if wants_name_kept { result::SERVER_NAME_NOT_STORED } else { result::SUCCESS },
                None,
            ));
        }
        _ => return Err(wrong_assignment_type()),
    };
    user.check_admitted(call)?;
    if let Some(state) = new_state {
        assign(call, &user, &server_name, state).await?;
    }
    let profile = user_data(&user).map_err(Error::damaged)?;
    Ok(Reply::success(|out| {
        out.octets(avp::USER_NAME, user.private_identity());
        out.octets(avp::USER_DATA, profile);
    }))
}

pub(crate) fn wrong_assignment_type() -> Failure {
    RequestError::new(result::ERROR_IN_ASSIGNMENT_TYPE, "this assignment type does not apply")
        .into()
}

/// Writes the AVPs of an RTR (TS 29.228 6.1.3).
pub(crate) fn terminate(cancellation: &Cancellation, out: &mut Writer) -> Option<()> {
    let identities = Assignment::read(cancellation.contact.as_ref())?.identities;
    let (private, publics) = identities.split_first()?;
    out.octets(avp::USER_NAME, private);
    publics.iter().for_each(|uri| out.octets(avp::PUBLIC_IDENTITY, uri));
    write_reason(cancellation, out);
    Some(())
}

pub(crate) fn write_reason(cancellation: &Cancellation, out: &mut Writer) {
    const PERMANENT_TERMINATION: u32 = 0;
    const NEW_SERVER_ASSIGNED: u32 = 1;
    let code = cancellation.successor.map_or(PERMANENT_TERMINATION, |_| NEW_SERVER_ASSIGNED);
    out.group(avp::DEREGISTRATION_REASON, |out| out.number(avp::REASON_CODE, code));
}
