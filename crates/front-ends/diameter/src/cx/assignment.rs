//! The S-CSCF that a subscriber has, kept as the contact of its location.

use aucd_aka::Named;
use aucd_model::{Contact, Error, LocationKind, LocationUpdate, SipUri};

use super::user::User;
use crate::session::{Call, Failure};

/// A user's registration state (TS 29.228 6.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum State {
    /// The user has been challenged, and has not yet answered.
    Pending,
    Registered,
    /// The user is not registered, and the S-CSCF holds its profile for incoming calls.
    Unregistered,
}

pub(super) struct Assignment<'a> {
    pub(super) state: State,
    pub(super) server_name: &'a str,
    /// The private identity, then the public ones. A deleted subscriber's are known only from here.
    pub(super) identities: Vec<&'a str>,
}

impl<'a> Assignment<'a> {
    pub(super) fn of(user: &'a User) -> Option<Self> {
        Self::read(user.subscription.locations.get(&LocationKind::SCscf)?.contact.as_ref())
    }

    pub(super) fn read(contact: Option<&'a Contact>) -> Option<Self> {
        // The host and the realm come first.
        let mut words = contact?.as_str().split(' ').skip(2);
        let state = State::from_name(words.next()?).ok()?;
        Some(Self { state, server_name: words.next()?, identities: words.collect() })
    }
}

/// Stores the sender as the subscriber's S-CSCF. Another S-CSCF that had the subscriber is told.
pub(super) async fn assign(
    call: &Call<'_>,
    user: &User,
    server_name: &SipUri,
    state: State,
) -> Result<(), Failure> {
    let private = user.private_identity();
    let publics = user.public_identities();
    let mut words = vec![state.name(), server_name.as_str(), &private];
    words.extend(publics.iter().map(|(uri, _)| uri.as_str()));
    let update = LocationUpdate::at(
        LocationKind::SCscf,
        call.sender.to_contact(&words).map_err(Error::from)?,
    );
    call.centre
        .registration()
        .update_location(&call.serving, user.subscription.imsi, update)
        .await?;
    Ok(())
}
